// What the plugin and the rest of Creel agree on about model spend. Costs are in US dollars, and days are `2026-01-31`.

export const USAGE_PATH = "/api/creel/usage";
/** Of the report at that path, and of the file that the plugin keeps its counts in. */
export const USAGE_FORMAT = 1;

/** In Creel's home on a host. */
export const LIMITS_FILE = "model-limits.json";
export const LIMITS_FORMAT = 1;

/** What a paused instance says in place of an answer. */
export const PAUSE_NOTICE =
  "I have used up my model budget, so I am paused. I can answer again when the budget renews or an operator resumes me.";

export const PERIODS = ["daily", "monthly"] as const;
export type Period = (typeof PERIODS)[number];

export interface Amount {
  tokens: number;
  cost: number;
}

/** What one counter has counted on one day. It only grows, so of two copies the larger is the later. */
export interface Count extends Amount {
  day: string;
  /** Each gateway process is a counter of its own, so that a restored disk takes nothing off what was spent. */
  counter: string;
  /** Models whose tokens are counted, and whose cost is not. */
  unpriced: string[];
}

/** The day of the last `resume`, and the cost that each period's budget is counted from since then. */
export type Resumed = { day: string } & Record<Period, number>;

/** What a gateway is held to. */
export interface ModelLimits {
  timezone: string;
  daily?: number | undefined;
  monthly?: number | undefined;
  pausedUntil?: number | undefined;
  resumed?: Resumed | undefined;
}

export interface UsageReport {
  counts: Count[];
  /** What the plugin finds in its file of limits. */
  limits?: ModelLimits | undefined;
  paused: boolean;
}

const dayFormats = new Map<string, Intl.DateTimeFormat>();

export function dayOf(at: number, timeZone: string): string {
  const format = dayFormats.get(timeZone) ?? new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short" });
  dayFormats.set(timeZone, format);
  return format.format(at);
}

export function addDays(day: string, days: number): string {
  return new Date(Date.parse(day) + days * 86_400_000).toISOString().slice(0, 10);
}

export function inSamePeriod(period: Period, day: string, other: string): boolean {
  return period === "daily" ? day === other : day.slice(0, 7) === other.slice(0, 7);
}

export function sum(amounts: readonly Amount[]): Amount {
  return amounts.reduce((a, b) => ({ tokens: a.tokens + b.tokens, cost: a.cost + b.cost }), { tokens: 0, cost: 0 });
}

export function countedFrom(resumed: Resumed | undefined, period: Period, today: string): number {
  return resumed && inSamePeriod(period, resumed.day, today) ? resumed[period] : 0;
}

/** The cost at which a period's budget is used up. */
export function limitOf(limits: Omit<ModelLimits, "timezone">, period: Period, today: string): number | undefined {
  const budget = limits[period];
  return budget === undefined ? undefined : budget + countedFrom(limits.resumed, period, today);
}

/** Ten calls at 0.1 reach 1, though their floating-point sum is below it. */
export function reaches(cost: number, limit: number | undefined): boolean {
  return limit !== undefined && cost >= limit - 1e-9;
}

/** Whether a gateway with these limits and counts may call no model. */
export function isPausedBy(limits: ModelLimits | undefined, counts: readonly Count[], now: number): boolean {
  if (!limits) return false;
  const today = dayOf(now, limits.timezone);
  const isUsedUp = (period: Period) =>
    reaches(sum(counts.filter(({ day }) => inSamePeriod(period, day, today))).cost, limitOf(limits, period, today));
  return (limits.pausedUntil ?? 0) > now || PERIODS.some(isUsedUp);
}
