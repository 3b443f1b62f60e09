import { MOST_INSTANCES } from "../config/names.ts";
import type { Pool } from "../config/types.ts";
import { byNumbers } from "../support/words.ts";
import { balancerOf, type InstanceState, isAwake, isSleeping, serves } from "./instance.ts";
import type { Observation } from "./observation.ts";
import { lostItsToken } from "./secrets.ts";

/** The instances that a pool should have, awake or not. An autoscaled one keeps what it has, within its bounds. */
export function wantedInstances(pool: Pool, present: readonly InstanceState[]): string[] {
  if (!pool.autoscale || present.length === 0) return pool.instances;
  const { min, max } = pool.autoscale;
  const kept = present.toSorted((a, b) => Number(isAwake(b)) - Number(isAwake(a)) || byName(a, b)).slice(0, max);
  return [...kept.map(({ name }) => name), ...freeNames(pool, present, min - kept.length)].sort(byNumbers);
}

/** The most instances that a pool may have, awake or not. */
export function ceilingOf({ autoscale }: Pool): number {
  return autoscale?.max ?? MOST_INSTANCES;
}

/** The lowest numbers that no instance has. */
export function freeNames({ prefix }: Pool, present: readonly InstanceState[], count: number): string[] {
  const taken = new Set(present.map(({ name }) => name));
  const names: string[] = [];
  for (let number = 1; names.length < count; number++) {
    if (!taken.has(prefix + number)) names.push(prefix + number);
  }
  return names;
}

/**
 * The sleepers to wake. One that will get requests goes first, and then one that has the current gateway token. Then
 * a stopped server goes before a snapshot: it is back sooner, and is paid for already.
 */
export function firstToWake(present: readonly InstanceState[], count: number): InstanceState[] {
  const rank = (sleeper: InstanceState) =>
    4 * Number(sleeper.marks.traffic === "out") +
    2 * Number(lostItsToken(sleeper)) +
    Number(sleeper.phase === "hibernated");
  return present
    .filter(isSleeping)
    .sort((a, b) => rank(a) - rank(b) || byName(a, b))
    .slice(0, Math.max(0, count));
}

export function byName(a: InstanceState, b: InstanceState): number {
  return byNumbers(a.name, b.name);
}

/** The order for restarts. A balancer's only serving member goes last, since a restart may bring the others back. */
export function soleServersLast<T>(observation: Observation, items: readonly T[], nameOf: (item: T) => string): T[] {
  const members = observation.instances.filter((instance) => serves(instance) && balancerOf(instance));
  const sole = [...Map.groupBy(members, ({ pool }) => pool).values()].filter(({ length }) => length === 1).flat();
  const rank = (item: T) => Number(sole.some(({ name }) => name === nameOf(item)));
  return items.toSorted((a, b) => rank(a) - rank(b));
}
