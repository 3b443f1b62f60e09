// A pause is a label, which is the commit point and which the agent cannot reach. The host's file of limits follows it.
import { lockedHost, type Operation } from "../context/operation.ts";
import { type InstanceState, isRunning } from "../model/instance.ts";
import { encodeMarks } from "../model/labels.ts";
import { declared } from "../model/select.ts";
import type { StepOf } from "../plan/step.ts";
import { relabel } from "../steps/labels.ts";
import { writeLimits } from "../steps/limits.ts";
import { timestamp } from "../support/words.ts";
import { restart } from "./restart.ts";

export async function pause(op: Operation, found: InstanceState, step: StepOf<"pause">): Promise<string> {
  const { until: paused, stopsGateway } = step;
  if (found.marks.paused !== paused) await relabel(op, found, encodeMarks({ paused }));
  const done = `is paused until ${timestamp(paused)}`;
  const stopped = `${done}, with its gateway stopped`;
  if (stopsGateway && found.phase === "unreachable") {
    await (await lockedHost(op, found)).service.kill(op.signal);
    return stopped;
  }
  if (!isRunning(found) || !found.host.current) return done;
  const instance = declared(op, found);
  // A graceful stop would wait for the looping turn. It comes first, since the agent may have made the file unwritable.
  if (stopsGateway) await (await lockedHost(op, instance)).service.kill(op.signal);
  await writeLimits(op, instance, { ...found.marks, paused });
  return stopsGateway ? stopped : done;
}

export async function resume(op: Operation, found: InstanceState, { grant }: StepOf<"resume">): Promise<string> {
  await relabel(op, found, encodeMarks({ paused: null, resumed: grant }));
  if (isRunning(found) && found.host.current) {
    const instance = declared(op, found);
    await writeLimits(op, instance, { ...found.marks, paused: undefined, resumed: grant ?? found.marks.resumed });
    if (found.phase === "unhealthy" && found.host.service === "stopped") await restart(op, instance);
  }
  return "may use its model again";
}
