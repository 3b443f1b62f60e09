import { MOST_INSTANCES } from "../config/names.ts";
import type { Pool } from "../config/types.ts";
import { Label } from "../providers/labels.ts";
import { byNumbers } from "../support/words.ts";
import { isRunning, isSleeping, type Observed } from "./observation.ts";

/** What `scale` and the autoscaler count: also an instance that is booting or does not answer. */
export function isAwake(instance: Observed): boolean {
  return !isSleeping(instance) && instance.state !== "stopped";
}

/** Whether it is on its way into service, or was left on the way. */
export function isUnfinished(instance: Observed): boolean {
  if (!isRunning(instance)) return instance.state === "building";
  return !instance.host.record.verified || instance.server.labels[Label.asleep] !== undefined;
}

/** Whether an awake instance can serve, now or soon. */
export function answers(instance: Observed): boolean {
  return isRunning(instance) || isUnfinished(instance);
}

/** The instances that a pool should have, awake or not. An autoscaled one keeps what it has, within its bounds. */
export function wantedInstances(pool: Pool, present: readonly Observed[]): string[] {
  if (!pool.autoscale || present.length === 0) return pool.instances;
  const { min, max } = pool.autoscale;
  const kept = present.toSorted((a, b) => Number(isAwake(b)) - Number(isAwake(a)) || byName(a, b)).slice(0, max);
  return [...kept.map(({ name }) => name), ...freeNames(pool, present, min - kept.length)].sort(byNumbers);
}

/** Every instance that `fleet.yaml` lets a pool come to have. */
export function possibleInstances(pool: Pool): string[] {
  return pool.autoscale ? freeNames(pool, [], pool.autoscale.max) : pool.instances;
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

/** The sleepers to wake. A stopped server goes before a snapshot: it is back sooner, and is paid for already. */
export function firstToWake(present: readonly Observed[], count: number): Observed[] {
  return present
    .filter(isSleeping)
    .sort((a, b) => Number(a.state === "hibernated") - Number(b.state === "hibernated") || byName(a, b))
    .slice(0, Math.max(0, count));
}

export function byName(a: Observed, b: Observed): number {
  return byNumbers(a.name, b.name);
}

export function serves(instance: Observed): boolean {
  return isRunning(instance) && instance.readiness.ready && !isUnfinished(instance);
}
