import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import { secretContext } from "../config/secret-command.ts";
import { SecretResolver } from "../config/secrets.ts";
import type { Host } from "../host/host.ts";
import type { Placed } from "../model/instance.ts";
import type { Outcome } from "../store/store.ts";
import { CreelError, Exit, messageOf } from "../support/errors.ts";
import { redact } from "../support/secret.ts";
import { timestamp } from "../support/words.ts";
import { Locks } from "./locks.ts";
import type { World } from "./world.ts";

/** `step` is what a target is busy with now, until its next event. */
export interface ProgressEvent {
  type: "step" | "done" | "failed" | "warning";
  target: string;
  text: string;
}

/** How long a step, or a part of one, took on the world's clock. */
export interface StepTime {
  target: string;
  /** A part has its step's name in front: "switch > stop gateway". */
  step: string;
  startedAt: number;
  ms: number;
}

export interface Request {
  /** Who asks: `user@machine`, a CI run, the controller or an agent. */
  actor: string;
  /** What they ask for, as others will see it on a lock: "deploy". */
  purpose: string;
  signal: AbortSignal;
  onProgress(event: ProgressEvent): void;
  onStepTime?: ((time: StepTime) => void) | undefined;
}

/** One request at work on a world. */
export interface Operation extends World {
  readonly id: string;
  readonly actor: string;
  readonly signal: AbortSignal;
  readonly locks: Locks;
  readonly secrets: SecretResolver;
  report(type: ProgressEvent["type"], target: string, text: string): void;
  reportTime(time: StepTime): void;
}

/** Runs `work` as one operation, whose locks end with it. */
export async function operate<T>(world: World, request: Request, work: (op: Operation) => Promise<T>): Promise<T> {
  const { actor, purpose, signal, onProgress, onStepTime } = request;
  const id = newId();
  await using locks = new Locks(world, `${actor} (${purpose} ${id}, since ${timestamp(world.clock.now())})`);
  const report: Operation["report"] = (type, target, text) => onProgress({ type, target, text: redact(text) });
  const reportTime = (time: StepTime) => onStepTime?.({ ...time, step: redact(time.step) });
  const secrets = new SecretResolver(secretContext(world, signal), world.config.alerts.telegram?.token);
  return await work(under({ ...world, id, actor, locks, secrets, report, reportTime, signal }, signal));
}

export function newId(): string {
  return randomBytes(4).toString("hex");
}

/** The same operation, ended by another signal. */
export function under(op: Operation, signal: AbortSignal): Operation {
  // Every host's work listens to it at once.
  setMaxListeners(0, signal);
  return { ...op, signal };
}

/** For putting things back, which must go on after the operation itself was told to stop. */
export function unstoppable(op: Operation): Operation {
  return under(op, new AbortController().signal);
}

/** The instance's host, under this operation's lock. Ask anew for each step: that is what survives a lost connection. */
export function lockedHost(op: Operation, instance: Placed): Promise<Host> {
  return op.locks.host(instance, op.signal);
}

export interface AuditEntry {
  action: string;
  target: string;
  reason: string;
}

/** Does `work`, and keeps who, what, why and the outcome in the history. */
export async function recorded<T>(
  op: Operation,
  { action, target, reason }: AuditEntry,
  work: () => Promise<T>,
): Promise<T> {
  const { store, clock, actor } = op;
  const id = await store.record({ at: clock.now(), actor, action, target, reason, outcome: "running" });
  // The work is done either way, and a store that has gone away must not make it look otherwise.
  const finish = (outcome: Outcome, detail?: string) =>
    store.finish(id, { at: clock.now(), outcome, detail }).catch((error: unknown) => {
      op.report("warning", target, `The history could not be written: ${messageOf(error)}`);
    });
  try {
    const result = await work();
    await finish("done");
    return result;
  } catch (error) {
    const rolledBack = error instanceof CreelError && error.exitCode === Exit.rolledBack;
    await finish(rolledBack ? "rolled-back" : op.signal.aborted ? "interrupted" : "failed", messageOf(error));
    throw error;
  }
}

/** For housekeeping, whose failure is worth a warning and no more. */
export async function bestEffort(
  op: Operation,
  target: string,
  what: string,
  work: () => Promise<unknown>,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    op.signal.throwIfAborted();
    op.report("warning", target, `Could not ${what}: ${messageOf(error)}`);
  }
}
