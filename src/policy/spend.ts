import { z } from "zod";
import type { ModelBudget } from "../config/types.ts";
import type { Marks } from "../model/labels.ts";
import { isPaused, type Spent } from "../model/usage.ts";
import { TRANSCRIPTS } from "../openclaw/gateway.ts";
import {
  type Count,
  countedFrom,
  dayOf,
  limitOf,
  type ModelLimits,
  PERIODS,
  type Period,
  type Resumed,
  reaches,
  sum,
} from "../plugin/spend.ts";
import { DAY, MINUTE, SECOND } from "../support/clock.ts";
import { dollars, timestamp } from "../support/words.ts";

const WARN_AT = 0.8;
/** How long after a pause each source may still tell of calls that were made before it. */
const SETTLES_WITHIN = { metered: 20 * SECOND, transcribed: 5 * MINUTE };
/** A call that was under way at the pause is counted when its reply ends. The agent could pass new calls off as such. */
const LATE_REPLIES = { most: 3, within: 5 * MINUTE };

export interface SpendInput {
  now: number;
  timezone: string;
  budget: ModelBudget | undefined;
  marks: Marks;
  spent: Spent;
}

/** What an instance's gateway is to be held to. Undefined when that is nothing. */
export function limitsFor(budget: ModelBudget | undefined, marks: Marks, timezone: string): ModelLimits | undefined {
  const { daily, monthly } = budget?.action === "pause" ? budget : {};
  if (budget?.action !== "pause" && marks.paused === undefined) return undefined;
  return { timezone, daily, monthly, pausedUntil: marks.paused, resumed: marks.resumed };
}

export function sameLimits(a: ModelLimits | undefined, b: ModelLimits | undefined): boolean {
  const facts = ({ timezone, daily, monthly, pausedUntil, resumed }: Partial<ModelLimits> = {}) =>
    [timezone, daily, monthly, pausedUntil, resumed?.day, resumed?.daily, resumed?.monthly].join();
  return facts(a) === facts(b);
}

/** When the day or month of `now` ends. Every time zone's midnight, however its clocks change, is on a quarter hour. */
export function periodEnd(period: Period, now: number, timezone: string): number {
  const name = (at: number) => dayOf(at, timezone).slice(0, period === "daily" ? 10 : 7);
  const quarter = 15 * MINUTE;
  let end = Math.floor(now / quarter) * quarter;
  for (const stride of [DAY, quarter]) while (name(end + stride) === name(now)) end += stride;
  return end + quarter;
}

export interface Standing {
  period: Period;
  usedUp: boolean;
  /** Names the limit: it is new in the next period, after a `resume` and with a new budget. */
  key: string;
  text: string;
}

/** The budgets of which 80% or more is used, the daily one first. */
export function standings({ now, timezone, budget, marks: { resumed }, spent }: SpendInput): Standing[] {
  const today = dayOf(now, timezone);
  return PERIODS.flatMap((period) => {
    const limit = limitOf({ ...budget, resumed }, period, today);
    const [{ cost }, from] = [spent[period], countedFrom(resumed, period, today)];
    if (limit === undefined || !reaches(cost - from, WARN_AT * (limit - from))) return [];
    const usedUp = reaches(cost, limit);
    const [key, when] = period === "daily" ? [today, "today"] : [today.slice(0, 7), "this month"];
    const share = `${Math.floor((100 * (cost - from)) / (limit - from) + 1e-6)}% of its ${period} model budget`;
    const text = `it has used ${share}${from > 0 ? " since it was resumed" : ""} (${dollars(cost)} of ${dollars(limit)} ${when})`;
    return [{ period, usedUp, key: `${key}:${limit}:${usedUp ? "used-up" : "nearly"}`, text }];
  });
}

/** The pause that its spending calls for, unless it has that one already. */
export function pauseDue(input: SpendInput): { until: number; reason: string } | undefined {
  const longest = standings(input).findLast(({ usedUp }) => usedUp);
  if (!longest || input.budget?.action !== "pause") return undefined;
  const until = periodEnd(longest.period, input.now, input.timezone);
  return until > (input.marks.paused ?? 0)
    ? { until, reason: `${longest.text}; until ${timestamp(until)}` }
    : undefined;
}

/** A `resume` grants each used-up budget once more, so that a loop that was not mended is paused again. */
export function grantOf(input: SpendInput): Resumed | undefined {
  const usedUp = standings(input).flatMap(({ period, usedUp }) => (usedUp ? [period] : []));
  if (usedUp.length === 0 || input.budget?.action !== "pause") return undefined;
  const day = dayOf(input.now, input.timezone);
  const from = (period: Period) =>
    usedUp.includes(period) ? input.spent[period].cost : countedFrom(input.marks.resumed, period, day);
  return { day, daily: from("daily"), monthly: from("monthly") };
}

export const watchSchema = z.object({
  pause: z.string(),
  since: z.number(),
  metered: z.number(),
  transcribed: z.number(),
  /** When each rise of the plugin's count was taken for a late reply. */
  late: z.array(z.number()).default([]),
});
/** The tokens that a paused instance had used once its counts had settled. */
export type Watch = z.infer<typeof watchSchema>;

/** Follows a paused instance's counts, and says whether they show a model call since the pause. */
export function watchPause(
  before: Watch | undefined,
  counts: readonly Count[],
  { now, marks }: Pick<SpendInput, "now" | "marks">,
  saysPaused = false,
): { watch: Watch | undefined; broken: boolean } {
  if (!isPaused(marks, now)) return { watch: undefined, broken: false };
  const pause = JSON.stringify([marks.paused, marks.resumed]);
  const tokens = (transcribed: boolean) =>
    sum(counts.filter(({ counter }) => (counter === TRANSCRIPTS) === transcribed)).tokens;
  const current = { metered: tokens(false), transcribed: tokens(true) };
  const watch = before?.pause === pause ? { ...before } : { pause, since: now, late: [], ...current };
  const sources = ["metered", "transcribed"] as const;
  const age = now - watch.since;
  if (age < SETTLES_WITHIN.metered) watch.metered = current.metered;
  const mayBeLate = saysPaused && age < LATE_REPLIES.within && watch.late.length < LATE_REPLIES.most;
  if (mayBeLate && current.metered > watch.metered) {
    watch.metered = current.metered;
    watch.late = [...watch.late, now];
  }
  if (now - (watch.late.at(-1) ?? watch.since) < SETTLES_WITHIN.transcribed) watch.transcribed = current.transcribed;
  return { watch, broken: sources.some((source) => current[source] > watch[source]) };
}
