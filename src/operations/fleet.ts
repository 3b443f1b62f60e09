import { chat } from "../access/access.ts";
import { loadFleet, parseFleet } from "../config/load.ts";
import type { Env, FleetSettings } from "../config/types.ts";
import { actorFrom, openWorld } from "../context/open-world.ts";
import { type Operation, operate, type ProgressEvent } from "../context/operation.ts";
import { type HistoryView, readHistory } from "../observe/history.ts";
import { type FleetStatus, status } from "../observe/status.ts";
import type { FleetUsage, InstanceUsage } from "../observe/usage.ts";
import {
  type ChangeView,
  type ProposalView,
  type SnapshotView,
  type Viewed,
  viewChanges,
  viewSnapshot,
} from "../observe/views.ts";
import { type Consent, needsConsent } from "../plan/step.ts";
import { explained, usageError } from "../support/errors.ts";
import { unlessAborted } from "../support/settle.ts";
import { type DeployOptions, deploy } from "./deploy.ts";
import { destroy } from "./destroy.ts";
import { resume } from "./resume.ts";
import { rollback } from "./rollback.ts";
import { type Scaled, scale } from "./scale.ts";
import { type Slept, sleepInstances, wakeInstances } from "./sleep.ts";
import { type Applied, type FleetPlan, plan, type UpOptions, up } from "./up.ts";
import { usage } from "./usage.ts";

export type PlanView = Viewed<FleetPlan>;
export type AppliedView = Viewed<Applied>;
export type ScaledView = Viewed<Scaled>;
export type SleptView = Viewed<Slept>;

export interface FleetOptions {
  /** `fleet.yaml` by default. */
  file?: string;
  /** Instead of a file: the same keys as an object, with paths relative to `dir`, which also holds `.creel/`. */
  settings?: FleetSettings;
  dir?: string;
  /** Credentials and secrets. The process's environment by default. */
  env?: Env;
  /** Who the history says did it. */
  actor?: string;
  onProgress?(event: ProgressEvent): void;
}

export interface CallOptions {
  /** Aborting a rollout rolls it back before the call rejects. */
  signal?: AbortSignal;
  /** Asked before anything spends money or destroys data. Without it, the answer is yes. */
  confirm?(proposal: ProposalView): boolean | Promise<boolean>;
}

/** The commands of the same names, for programs. A failure is a `CreelError`, with the command's `exitCode`. */
export interface Fleet extends AsyncDisposable {
  readonly name: string;
  plan(options?: CallOptions): Promise<PlanView>;
  up(options?: CallOptions & UpOptions): Promise<AppliedView>;
  deploy(options?: CallOptions & DeployOptions): Promise<AppliedView>;
  rollback(options?: CallOptions & DeployOptions & { release?: string }): Promise<AppliedView>;
  destroy(
    options?: CallOptions & { snapshot?: boolean },
  ): Promise<{ changes: ChangeView[]; snapshots: SnapshotView[] }>;
  scale(pool: string, count: number, options?: CallOptions): Promise<ScaledView>;
  sleep(instances: readonly string[], options?: CallOptions & { hibernate?: boolean }): Promise<SleptView>;
  wake(instances: readonly string[], options?: CallOptions): Promise<{ changes: ChangeView[] }>;
  status(options?: CallOptions): Promise<FleetStatus>;
  usage(options?: CallOptions & { days?: number }): Promise<FleetUsage>;
  resume(instance: string, options?: CallOptions): Promise<{ changes: ChangeView[]; instances: InstanceUsage[] }>;
  history(options?: { limit?: number; target?: string }): Promise<HistoryView[]>;
  chat(instance: string, message: string, options?: CallOptions & { conversation?: string }): Promise<string>;
  /** Stops what is under way, lets a rollout roll back, and closes its connections. The fleet keeps running. */
  close(): Promise<void>;
}

export async function openFleet(options: FleetOptions = {}): Promise<Fleet> {
  const {
    file = "fleet.yaml",
    settings,
    dir = ".",
    env = process.env,
    actor = actorFrom(env),
    onProgress = () => {},
  } = options;
  const source = settings ? { config: parseFleet(settings, { dir }), env } : await loadFleet(file, env);
  const closing = new AbortController();
  const world = await openWorld(source, { signal: closing.signal, onProgress });

  const calls = new Set<Promise<unknown>>();
  const call = <T>(
    purpose: string,
    { signal, confirm }: CallOptions,
    work: (op: Operation, consent: Consent) => Promise<T>,
  ) => {
    const stop = AbortSignal.any([closing.signal, signal ?? []].flat());
    const consent: Consent = async (proposal) => {
      if (!confirm || !proposal.changes.some(needsConsent)) return;
      if (await unlessAborted(Promise.try(confirm, viewChanges(proposal)), stop)) return;
      throw usageError("declined", "Nothing was changed.", "`confirm` must give true to go ahead.");
    };
    const request = { actor, purpose, onProgress, signal: stop };
    const calling = operate(world, request, (op) => work(op, consent))
      .catch((error: unknown) => Promise.reject(explained(error, stop, "Its `cause` shows where.")))
      .finally(() => calls.delete(calling));
    calls.add(calling);
    return calling;
  };
  const close = async () => {
    closing.abort();
    await Promise.allSettled(calls);
    await world[Symbol.asyncDispose]();
  };
  return {
    name: source.config.name,
    plan: (given = {}) => call("plan", given, (op) => plan(op)).then(viewChanges),
    up: (given = {}) => call("up", given, (op, consent) => up(op, consent, given)).then(viewChanges),
    deploy: (given = {}) => call("deploy", given, (op, consent) => deploy(op, consent, given)).then(viewChanges),
    rollback: (given = {}) => call("rollback", given, (op, consent) => rollback(op, consent, given)).then(viewChanges),
    async destroy(given = {}) {
      const { changes, snapshots } = await call("destroy", given, (op, consent) => destroy(op, consent, given));
      return viewChanges({ changes, snapshots: snapshots.map(viewSnapshot) });
    },
    scale: (pool, count, given = {}) =>
      call("scale", given, (op, consent) => scale(op, consent, pool, count)).then(viewChanges),
    sleep: (instances, { hibernate, ...given } = {}) =>
      call("sleep", given, (op, consent) =>
        sleepInstances(op, consent, instances, { how: hibernate ? "hibernate" : undefined }),
      ).then(viewChanges),
    wake: (instances, given = {}) =>
      call("wake", given, (op, consent) => wakeInstances(op, consent, instances)).then(viewChanges),
    status: (given = {}) => call("status", given, status),
    usage: (given = {}) => call("usage", given, (op) => usage(op, given)),
    resume: (instance, given = {}) =>
      call("resume", given, (op, consent) => resume(op, consent, instance)).then(viewChanges),
    history: ({ limit = 30, target } = {}) => readHistory(world, { limit, target }),
    async chat(instance, message, { conversation = "creel", ...given } = {}) {
      return (await call("chat", given, (op) => chat(op, instance, { message, conversation }))).reply;
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
