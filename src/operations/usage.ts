import type { Operation } from "../context/operation.ts";
import { type InstanceState, isRunning } from "../model/instance.ts";
import { DAYS_KEPT } from "../model/usage.ts";
import { observe } from "../observe/observe.ts";
import { type FleetUsage, fleetUsage } from "../observe/usage.ts";
import type { Gateway } from "../openclaw/gateway.ts";
import { addDays, type Count, dayOf } from "../plugin/spend.ts";
import { recordUsage } from "../steps/usage.ts";
import { poll, SECOND } from "../support/clock.ts";
import { messageOf, usageError } from "../support/errors.ts";

const COUNTING_TIMEOUT = 5 * SECOND;

/** Each instance's model tokens and estimated cost over the last `days`, today included. It changes no instance. */
export async function usage(op: Operation, { days = 7 }: { days?: number | undefined } = {}): Promise<FleetUsage> {
  if (!Number.isInteger(days) || days < 1 || days > DAYS_KEPT) {
    const hint = `Ask for 1 to ${DAYS_KEPT} days.`;
    throw usageError("invalid_days", `Creel cannot show ${days} days of usage: it keeps ${DAYS_KEPT}.`, hint);
  }
  const { instances } = await observe(op);
  const live = new Map(
    await Promise.all(instances.map(async (each) => [each.name, await refreshUsage(op, each)] as const)),
  );
  return fleetUsage(op, instances, { days, live: (name) => live.get(name) });
}

/** Records what its gateway says of its usage now. */
export async function refreshUsage(
  op: Operation,
  instance: InstanceState,
): Promise<{ paused?: boolean; note?: string }> {
  const stale = (why: string) => ({ note: `this may be out of date: ${why}` });
  if (instance.phase === "unreachable") return stale("its host does not answer");
  if (!isRunning(instance)) return {};
  if (!instance.readiness.ready) return stale(instance.readiness.reason);
  let heard: { counts: Count[]; paused: boolean };
  try {
    const { gateway } = await op.connections.open(instance, op.signal);
    const report = await gateway.usage(op.signal);
    const transcribed = await countTranscripts(op, gateway).catch((error) => (report ? [] : Promise.reject(error)));
    heard = { counts: [...(report?.counts ?? []), ...transcribed], paused: report?.paused ?? false };
  } catch (error) {
    op.signal.throwIfAborted();
    return stale(messageOf(error));
  }
  await recordUsage(op, instance, heard.counts);
  return { paused: heard.paused };
}

/** OpenClaw starts to count when it is asked, and repeats its last answer for a range. So each question has its own. */
async function countTranscripts(
  { clock, signal, config: { timezone } }: Operation,
  gateway: Gateway,
): Promise<Count[]> {
  const to = dayOf(clock.now(), timezone);
  let counts: Count[] = [];
  await poll({ clock, signal, every: SECOND, timeout: COUNTING_TIMEOUT }, async () => {
    const from = addDays(to, -DAYS_KEPT - (Math.floor(clock.now() / SECOND) % 256));
    const answer = await gateway.transcriptUsage({ from, to, timezone }, signal);
    counts = answer.counts;
    return answer.complete;
  });
  return counts;
}
