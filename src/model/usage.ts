// An instance's model usage, put together from every count of it that was ever heard.
import { TRANSCRIPTS } from "../openclaw/gateway.ts";
import { type Amount, addDays, type Count, inSamePeriod, type Period, sum } from "../plugin/spend.ts";
import type { Marks } from "./labels.ts";

export const DAYS_KEPT = 90;
/** Far more than a gateway that restarts every hour gives. The cheapest go first, and OpenClaw's own always stay. */
const MOST_COUNTS = 5000;

export interface DayUsage extends Amount {
  day: string;
  unpriced: string[];
}

export type Spent = Record<Period, Amount>;

/** The order of the merges makes no difference, and none lowers a count. So any number of Creels may write. */
export function mergeCounts(known: readonly Count[], heard: readonly Count[], today: string): Count[] {
  const [first, last] = [addDays(today, 1 - DAYS_KEPT), addDays(today, 1)];
  const current = [...known, ...heard].filter(({ day }) => day >= first && day <= last);
  let room = MOST_COUNTS;
  return [...Map.groupBy(current, ({ day, counter }) => `${day} ${counter}`).values()]
    .map((copies) => copies.reduce(larger))
    .sort((a, b) => b.cost - a.cost || b.day.localeCompare(a.day) || a.counter.localeCompare(b.counter))
    .filter(({ counter }) => counter === TRANSCRIPTS || room-- > 0)
    .sort((a, b) => b.day.localeCompare(a.day));
}

function larger<T extends DayUsage>(a: T, b: T): T {
  const later = (b.cost - a.cost || b.tokens - a.tokens) > 0 ? b : a;
  return { ...later, tokens: Math.max(a.tokens, b.tokens) };
}

/** Oldest first. The plugin, OpenClaw and a sleeper's label each miss some calls, so the largest figure stands. */
export function usageByDay(counts: readonly Count[], { spent }: Marks): DayUsage[] {
  const totals = [...Map.groupBy(counts, ({ day, counter }) => `${day} ${counter === TRANSCRIPTS}`).values()].map(
    (alike): DayUsage => ({
      day: alike[0]?.day ?? "",
      ...rounded(sum(alike)),
      unpriced: [...new Set(alike.flatMap(({ unpriced }) => unpriced))],
    }),
  );
  const labelled = spent && spent.daily.tokens > 0 ? [{ day: spent.day, ...spent.daily, unpriced: [] }] : [];
  return [...Map.groupBy([...totals, ...labelled], ({ day }) => day).values()]
    .map((figures) => figures.reduce(larger))
    .sort((a, b) => a.day.localeCompare(b.day));
}

export function spentSoFar(counts: readonly Count[], marks: Marks, today: string): Spent {
  const days = usageByDay(counts, marks);
  const { spent } = marks;
  const within = (period: Period): Amount => {
    const counted = rounded(sum(days.filter(({ day }) => inSamePeriod(period, day, today))));
    const labelled = spent && inSamePeriod(period, spent.day, today) ? spent[period] : counted;
    return { tokens: Math.max(counted.tokens, labelled.tokens), cost: Math.max(counted.cost, labelled.cost) };
  };
  return { daily: within("daily"), monthly: within("monthly") };
}

/** To the millionth of a dollar, as in labels. */
export function rounded({ tokens, cost }: Amount): Amount {
  return { tokens, cost: Math.round(cost * 1e6) / 1e6 };
}

export function isPaused({ paused = 0 }: Marks, now: number): boolean {
  return paused > now;
}
