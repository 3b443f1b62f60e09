import { lockedHost, type Operation } from "../context/operation.ts";
import type { World } from "../context/world.ts";
import type { Instance } from "../model/instance.ts";
import type { Marks } from "../model/labels.ts";
import { DAYS_KEPT, mergeCounts, spentSoFar } from "../model/usage.ts";
import { parseStoredUsage, STORED_USAGE_FORMAT, USAGE_COLLECTION } from "../observe/usage.ts";
import { addDays, type Count, dayOf, inSamePeriod } from "../plugin/spend.ts";
import { SECOND, withTimeout } from "../support/clock.ts";

const PATIENCE = 10 * SECOND;

/** Adds what was heard of an instance's model usage to what the store knows, and gives all of it. */
export async function recordUsage(
  { store, clock, config }: Pick<World, "store" | "clock" | "config">,
  { name, pool }: { name: string; pool: string },
  heard: readonly Count[],
): Promise<Count[]> {
  let counts: Count[] = [];
  await store.update(USAGE_COLLECTION, name, (document) => {
    counts = mergeCounts(parseStoredUsage(name, document)?.counts ?? [], heard, dayOf(clock.now(), config.timezone));
    return { format: STORED_USAGE_FORMAT, pool, counts };
  });
  return counts;
}

/** Records the usage of an instance that is about to power off, and gives its label. A failure must not keep it awake. */
export async function recordSpent(op: Operation, instance: Instance): Promise<Marks["spent"]> {
  const { timezone } = op.config;
  const day = dayOf(op.clock.now(), timezone);
  try {
    const { gateway } = await lockedHost(op, instance);
    const heard = await withTimeout(op, PATIENCE, async (signal) => {
      const range = { from: addDays(day, -DAYS_KEPT), to: day, timezone };
      return (await gateway.usage(signal)) ?? gateway.transcriptUsage(range, signal);
    });
    const counts = await recordUsage(op, { name: instance.name, pool: instance.pool.name }, heard.counts);
    const unpriced = counts.some((count) => count.unpriced.length > 0 && inSamePeriod("monthly", count.day, day));
    return { day, ...spentSoFar(counts, {}, day), unpriced };
  } catch {
    op.signal.throwIfAborted();
    return undefined;
  }
}
