import { z } from "zod";
import type { Autoscale } from "../config/types.ts";
import type { Signals } from "../openclaw/gateway.ts";
import { MINUTE } from "../support/clock.ts";
import { count, duration, list } from "../support/words.ts";
import { type Demand, demandOn, errorRateOf } from "./demand.ts";

/** Two looks further apart than this, and than `stableFor`, say nothing of the load between them. */
const LONGEST_GAP = 15 * MINUTE;
/** From this error rate on, the turns are mostly callers trying again, and more servers would answer none of them. */
const OUTAGE = 0.5;

/** What one decision leaves for the next. Start with `{}`. */
export const autoscaleMemory = z.object({
  /** The awake count at the last look. A change in it starts the cooldown, whoever made it and from wherever. */
  awake: z.number().optional(),
  changedAt: z.number().optional(),
  /** The unbroken stretch of looks at which fewer instances would have done, and the most that any look needed. */
  low: z.object({ since: z.number(), until: z.number(), peak: z.number() }).optional(),
});
export type AutoscaleMemory = z.infer<typeof autoscaleMemory>;

export interface AutoscaleInput {
  now: number;
  settings: Autoscale;
  /** The pool's awake instances. One that is booting or does not answer counts, and has no signals. */
  awake: readonly { name: string; signals: Signals | undefined }[];
  /** Whether a rollout or another change is under way in the pool. */
  changing: boolean;
  /** The largest awake count that the budget allows. */
  affordable: number;
  memory: AutoscaleMemory;
}

/** A hold's `cause` stays the same while the figures in its reason move, so it tells a new decision from a repeat. */
type Verdict =
  | { action: "grow" | "shrink"; count: number; reason: string }
  | {
      action: "hold";
      cause: "rollout" | "no-signals" | "errors" | "cooldown" | "max" | "budget" | "settling" | "steady";
      reason: string;
    };

export type AutoscaleDecision = Verdict & { memory: AutoscaleMemory };

export function decideAutoscale(input: AutoscaleInput): AutoscaleDecision {
  const { now, settings } = input;
  const awake = input.awake.length;
  const moved = (input.memory.awake ?? awake) !== awake;
  const { changedAt, low: before } = moved ? afterChange(now) : input.memory;
  const { low, ...verdict } = judge(input, before);
  if (verdict.action === "hold") return { ...verdict, memory: { awake, changedAt, low } };

  const left = cooldownLeft(settings, { changedAt }, now);
  if (left === 0) return { ...verdict, memory: { awake, ...afterChange(now) } };
  const reason = `${verdict.reason}, but its count has just changed: the cooldown ends in ${duration(left)}`;
  return { action: "hold", cause: "cooldown", reason, memory: { awake, changedAt, low } };
}

/** The memory of a pool whose count has just been set. */
export function afterChange(now: number): AutoscaleMemory {
  return { changedAt: now };
}

export function cooldownLeft({ cooldown }: Autoscale, { changedAt }: AutoscaleMemory, now: number): number {
  return changedAt === undefined ? 0 : Math.max(0, changedAt + cooldown - now);
}

type Judgement = Verdict & Pick<AutoscaleMemory, "low">;

function judge(input: AutoscaleInput, low: AutoscaleMemory["low"]): Judgement {
  const { settings, changing } = input;
  const { min, max } = settings;
  const awake = input.awake.length;
  if (changing) return { action: "hold", cause: "rollout", reason: "a rollout or another change is under way" };
  if (awake > max) return { action: "shrink", count: max, reason: `it has ${awake} awake, and max is ${max}` };
  if (awake < min) return grow(input, min, `it has ${awake} awake, and min is ${min}`);
  if (awake === 0) return { action: "hold", cause: "steady", reason: "every instance sleeps" };

  const signals = input.awake.flatMap(({ signals }) => signals ?? []);
  const errors = errorRateOf(signals) ?? 0;
  if (errors >= OUTAGE) {
    const reason = `${Math.round(errors * 100)}% of turns fail, so their number says nothing about demand`;
    return { action: "hold", cause: "errors", reason };
  }
  const demand = demandOn(signals, awake, settings);
  if (demand.needs > awake)
    return grow(input, demand.needs, `${describe(demand)} need ${count(demand.needs, "instance")}`);

  const silent = input.awake.filter(({ signals }) => signals?.lastMinute.turnsPerMinute === undefined);
  if (silent.length > 0) {
    const reason = `the load on ${list(silent.map(({ name }) => name))} is not known`;
    return { action: "hold", cause: "no-signals", reason };
  }
  return shrink(input, demand, low);
}

function grow({ awake, settings: { max }, affordable }: AutoscaleInput, needs: number, why: string): Verdict {
  const allowed = Math.min(needs, max, affordable);
  const cause = affordable < Math.min(needs, max) ? "budget" : "max";
  const limit = cause === "max" ? `max is ${max}` : `the budget allows ${affordable}`;
  const reason = allowed < needs ? `${why}, and ${limit}` : why;
  return allowed > awake.length ? { action: "grow", count: allowed, reason } : { action: "hold", cause, reason };
}

function shrink({ now, awake, settings }: AutoscaleInput, demand: Demand, before: AutoscaleMemory["low"]): Judgement {
  const { min, stableFor } = settings;
  const fits = Math.max(demand.fits, min);
  if (fits >= awake.length) {
    return { action: "hold", cause: "steady", reason: `${describe(demand)} on ${count(awake.length, "instance")}` };
  }
  const unbroken = before && now - before.until <= Math.max(stableFor, LONGEST_GAP) ? before : undefined;
  const low = { since: unbroken?.since ?? now, until: now, peak: Math.max(unbroken?.peak ?? 0, fits) };
  const lasted = now - low.since;
  const reason = `${count(low.peak, "instance")} would have done for the last ${duration(lasted)}, now ${describe(demand)}`;
  if (lasted >= stableFor) return { action: "shrink", count: low.peak, reason, low };
  return { action: "hold", cause: "settling", reason: `${reason}; it shrinks after ${duration(stableFor)}`, low };
}

function describe({ turnsPerMinute, responseTimeMs, unanswered }: Demand): string {
  const how = unanswered ? "unanswered after" : "answered in";
  const pace = responseTimeMs === undefined ? "" : ` ${how} ${duration(responseTimeMs)}`;
  return `${count(Math.round(turnsPerMinute), "message")} a minute${pace}`;
}
