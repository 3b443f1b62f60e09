import { lockedHost, type Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import type { Instance, Placed } from "../model/instance.ts";
import { SMOKE_CONVERSATION } from "../openclaw/gateway.ts";
import type { CheckResult } from "../release/evidence.ts";
import { SECOND, withTimeout } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import { isKeptFromModel } from "./limits.ts";
import { describeFailure } from "./smoke.ts";

const WARM_UP_TIMEOUT = 45 * SECOND;
const LOG_LINES = 40;

export async function startGateway(op: Operation, instance: Placed): Promise<void> {
  const { service } = await lockedHost(op, instance);
  op.report("step", instance.name, "starting OpenClaw");
  await timed(op, instance.name, "start gateway", () => service.start(op.signal));
}

export async function stopGateway(op: Operation, instance: Placed): Promise<void> {
  const { service } = await lockedHost(op, instance);
  op.report("step", instance.name, "stopping OpenClaw");
  await timed(op, instance.name, "stop gateway", () => service.stop(op.signal));
}

export async function killGateway(op: Operation, instance: Placed): Promise<void> {
  const { service } = await lockedHost(op, instance);
  op.report("step", instance.name, "killing OpenClaw, which is frozen");
  await timed(op, instance.name, "kill gateway", () => service.kill(op.signal));
}

/** A gateway's first turn takes ten times as long as its next. Behind a load balancer, no customer should get that one. */
export async function warmUp(op: Operation, instance: Instance): Promise<void> {
  if (await isKeptFromModel(op, instance)) return;
  const { gateway } = await lockedHost(op, instance);
  op.report("step", instance.name, "warming up");
  const turn = { message: "Reply with the word ready.", conversation: `${SMOKE_CONVERSATION}-${op.id}` };
  const chat = () => withTimeout(op, WARM_UP_TIMEOUT, (signal) => gateway.chat(turn, signal));
  await timed(op, instance.name, "warm up", chat).catch(() => op.signal.throwIfAborted());
}

export async function unhealthy(op: Operation, instance: Placed, failure: CheckResult): Promise<CreelError> {
  const log = (await lastLogLines(op, instance)).slice(-8).map((line) => `  | ${line}`);
  return new CreelError("unhealthy", [describeFailure(instance.name, failure), ...log].join("\n"), {
    hint: `See \`creel logs ${instance.name}\`, fix the cause, and run \`creel up\`.`,
  });
}

/** Evidence for a failure, which must not hide that failure by failing too. */
export function lastLogLines(op: Operation, instance: Placed): Promise<string[]> {
  return op.connections
    .open(instance, op.signal)
    .then(({ service }) => service.tail(LOG_LINES, op.signal))
    .catch(() => []);
}
