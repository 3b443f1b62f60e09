import { MOST_INSTANCES } from "../config/names.ts";
import type { Pool } from "../config/types.ts";
import { Label } from "../providers/labels.ts";
import { byNumbers } from "../support/words.ts";
import { balancerOf, isRunning, isSleeping, lostItsToken, type Observation, type Observed } from "./observation.ts";

/** What `scale` and the autoscaler count: also an instance that is booting or does not answer. */
export function isAwake(instance: Observed): boolean {
  return !isSleeping(instance) && instance.state !== "stopped";
}

/** Whether it is on its way into service, or was left on the way. */
export function isUnfinished(instance: Observed): boolean {
  if (!isRunning(instance)) return instance.state === "building";
  return !instance.host.record.verified || instance.server.labels[Label.asleep] !== undefined;
}

/** The instances that a pool should have, awake or not. An autoscaled one keeps what it has, within its bounds. */
export function wantedInstances(pool: Pool, present: readonly Observed[]): string[] {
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
export function freeNames({ prefix }: Pool, present: readonly Observed[], count: number): string[] {
  const taken = new Set(present.map(({ name }) => name));
  const names: string[] = [];
  for (let number = 1; names.length < count; number++) {
    if (!taken.has(prefix + number)) names.push(prefix + number);
  }
  return names;
}

/**
 * The sleepers to wake. One that has the current gateway token goes first. Then a stopped server goes before a
 * snapshot: it is back sooner, and is paid for already.
 */
export function firstToWake(present: readonly Observed[], count: number): Observed[] {
  const rank = (sleeper: Observed) => 2 * Number(lostItsToken(sleeper)) + Number(sleeper.state === "hibernated");
  return present
    .filter(isSleeping)
    .sort((a, b) => rank(a) - rank(b) || byName(a, b))
    .slice(0, Math.max(0, count));
}

export function byName(a: Observed, b: Observed): number {
  return byNumbers(a.name, b.name);
}

export function serves(instance: Observed): boolean {
  return isRunning(instance) && instance.readiness.ready && !isUnfinished(instance);
}

/** Whether it serves, and requests reach it: it is in its pool's load balancer, if there is one. */
export function inService(observation: Observation, instance: Observed): boolean {
  return (
    serves(instance) && (!observation.balancers.has(instance.pool) || balancerOf(observation, instance) !== undefined)
  );
}

/** The order for restarts. A balancer's only serving member goes last, since a restart may bring the others back. */
export function soleServersLast<T>(observation: Observation, items: readonly T[], nameOf: (item: T) => string): T[] {
  const members = observation.instances.filter((instance) => serves(instance) && balancerOf(observation, instance));
  const sole = [...Map.groupBy(members, ({ pool }) => pool).values()].filter(({ length }) => length === 1).flat();
  const rank = (item: T) => Number(sole.some(({ name }) => name === nameOf(item)));
  return items.toSorted((a, b) => rank(a) - rank(b));
}
