import type { Pool } from "../config/types.ts";
import { marksOf } from "../model/labels.ts";
import type { Lifecycle, Snapshot } from "../providers/provider.ts";
import { hasCode } from "../support/errors.ts";

export interface Placement {
  plans: string[];
  regions: string[];
}

/** Where a pool's new server may go, in order. */
export function placement(pool: Pool, defaults: Lifecycle["defaults"] | undefined, sleeper?: Snapshot): Placement {
  const plans = pool.plans.length > 0 || !defaults ? pool.plans : [defaults.plan];
  const regions = pool.regions.length > 0 || !defaults ? pool.regions : [defaults.region];
  // A disk that a remedy has grown needs the larger plan.
  const { resizeTo } = pool.remedies;
  const grown = resizeTo !== undefined && sleeper !== undefined && marksOf(sleeper).plan === resizeTo;
  // Elsewhere, the snapshot has to be copied first.
  const isFar = (region: string) => Number(sleeper?.regions?.includes(region) === false);
  return { plans: grown ? [resizeTo, ...plans] : plans, regions: regions.toSorted((a, b) => isFar(a) - isFar(b)) };
}

/** A server that a remedy has moved to `resizeTo` is not moved back. */
export function acceptsPlan({ plans, remedies }: Pool, plan: string): boolean {
  return plans.length === 0 || [...plans, remedies.resizeTo].includes(plan);
}

/** The first plan in each region, then the second plan, and so on. */
export function choicesOf({ plans, regions }: Placement): { plan: string; region: string }[] {
  return plans.flatMap((plan) => regions.map((region) => ({ plan, region })));
}

/** Whether a refusal is about one plan or region alone, so that the next choice is worth trying. */
export function rulesOutChoice(error: unknown): boolean {
  return hasCode(error, "no_capacity", "unknown_plan", "invalid_plan", "unknown_image", "snapshot_does_not_fit");
}
