import { z } from "zod";
import type { FleetConfig } from "../config/types.ts";
import type { World } from "../context/world.ts";
import type { Identity } from "../model/instance.ts";
import { poolNamed } from "../model/observation.ts";
import { type DayUsage, isPaused, rounded, spentSoFar, usageByDay } from "../model/usage.ts";
import { countSchema } from "../openclaw/wire/usage.ts";
import { type Amount, addDays, type Count, dayOf, limitOf, type Period, sum } from "../plugin/spend.ts";
import { assertFormat } from "../support/errors.ts";
import { byNumbers, timestamp } from "../support/words.ts";

/** The store has a document for each instance. */
export const USAGE_COLLECTION = "usage";
export const STORED_USAGE_FORMAT = 1;

const storedSchema = z.object({
  format: z.number(),
  pool: z.string().catch(""),
  counts: z.array(countSchema).catch([]),
});

interface PeriodUsage {
  tokens: number | null;
  cost: number | null;
  /** The cost at which its budget is used up. */
  limit: number | null;
}

export interface InstanceUsage {
  name: string;
  pool: string;
  /** Over all the days. Null when nothing is known. */
  tokens: number | null;
  cost: number | null;
  paused: boolean;
  /** Null until a controller has recorded the pause. */
  pausedUntil: string | null;
  today: PeriodUsage;
  month: PeriodUsage;
  /** The models whose tokens are counted, and whose cost is not. */
  unpriced: string[];
  /** Those on which it used a model, oldest first. */
  days: DayUsage[];
  note: string | null;
}

/** Costs are estimates from OpenClaw's prices. */
export interface FleetUsage extends Amount {
  currency: "USD";
  timezone: string;
  from: string;
  to: string;
  unpriced: string[];
  /** Every day from `from` to `to`. */
  days: (Amount & { day: string })[];
  instances: InstanceUsage[];
}

/** A damaged document counts as none, since its instance's host has the last month again. */
export function parseStoredUsage(name: string, document: unknown): z.infer<typeof storedSchema> | undefined {
  const stored = storedSchema.safeParse(document).data;
  if (stored) assertFormat(`The stored usage of ${name}`, stored.format, STORED_USAGE_FORMAT);
  return stored;
}

/** What the store and the labels know. `live` adds what each gateway has just said, or why it has not. */
export async function fleetUsage(
  { config, store, clock }: Pick<World, "config" | "store" | "clock">,
  instances: readonly Identity[],
  { days, live }: { days: number; live(name: string): { paused?: boolean | undefined; note?: string } | undefined },
): Promise<FleetUsage> {
  const now = clock.now();
  const to = dayOf(now, config.timezone);
  const range = { now, from: addDays(to, 1 - days), to };
  const documents = await store.all(USAGE_COLLECTION);
  const stored = new Map([...documents].map(([name, document]) => [name, parseStoredUsage(name, document)]));
  const present = new Set(instances.map(({ name }) => name));
  const removed = [...stored]
    .filter(([name]) => !present.has(name))
    .map(([name, { pool = "", counts = [] } = {}]) => ({
      ...describe(config, { name, pool, marks: {} }, { counts, note: "it no longer exists" }, range),
    }))
    .filter((usage) => usage.days.length > 0);
  const rows = [
    ...instances.map((each) =>
      describe(config, each, { counts: stored.get(each.name)?.counts, ...live(each.name) }, range),
    ),
    ...removed,
  ].sort((a, b) => byNumbers(a.name, b.name));
  const byDay = Map.groupBy(
    rows.flatMap((row) => row.days),
    ({ day }) => day,
  );
  return {
    currency: "USD",
    timezone: config.timezone,
    from: range.from,
    to,
    ...rounded(sum(rows.map(({ tokens, cost }) => ({ tokens: tokens ?? 0, cost: cost ?? 0 })))),
    unpriced: [...new Set(rows.flatMap(({ unpriced }) => unpriced))].sort(),
    days: Array.from({ length: days }, (_, index) => addDays(range.from, index)).map((day) => ({
      day,
      ...rounded(sum(byDay.get(day) ?? [])),
    })),
    instances: rows,
  };
}

function describe(
  config: FleetConfig,
  { name, pool, marks }: Omit<Identity, "balancer">,
  { counts, paused = false, note }: { counts: Count[] | undefined; paused?: boolean | undefined; note?: string },
  { now, from, to }: { now: number; from: string; to: string },
): InstanceUsage {
  const { spent: label } = marks;
  const known = counts !== undefined || label !== undefined;
  const all = usageByDay(counts ?? [], marks);
  const days = all.filter(({ day }) => day >= from && day <= to);
  const spent = spentSoFar(counts ?? [], marks, to);
  // The store that has a sleeper's days may be another machine's. Its label has only its last day and month.
  const month = label?.day.slice(0, 7) ?? "none";
  const listed = sum(all.filter(({ day }) => day.startsWith(month)));
  const unlisted = {
    tokens: Math.max(0, (label?.monthly.tokens ?? 0) - listed.tokens),
    cost: Math.max(0, (label?.monthly.cost ?? 0) - listed.cost),
  };
  const total = rounded(sum([...days, ...(label && `${month}-01` >= from ? [unlisted] : [])]));
  const unpriced = [...new Set(days.flatMap((day) => day.unpriced))];
  const budget = { ...poolNamed(config, pool)?.modelBudget, resumed: marks.resumed };
  const inPeriod = (period: Period) => ({
    tokens: known ? spent[period].tokens : null,
    cost: known ? spent[period].cost : null,
    limit: limitOf(budget, period, to) ?? null,
  });
  return {
    name,
    pool,
    tokens: known ? total.tokens : null,
    cost: known ? total.cost : null,
    paused: paused || isPaused(marks, now),
    pausedUntil: isPaused(marks, now) ? timestamp(marks.paused ?? now) : null,
    today: inPeriod("daily"),
    month: inPeriod("monthly"),
    unpriced: label?.unpriced && !counts && label.day >= from ? [`a model of ${name}`] : unpriced,
    days,
    note:
      note ??
      (unlisted.tokens > 0 ? "its days before the last are known only as the month's total" : undefined) ??
      (known ? null : "its usage has not been read yet"),
  };
}
