import { LONGEST_NAME } from "../config/names.ts";
import type { Idle, Pool } from "../config/types.ts";
import { byName, ceilingOf, firstToWake, freeNames } from "../model/headcount.ts";
import { inService, isAwake, isFailedBuild, isRunning, isUnfinished } from "../model/instance.ts";
import { membersOf, type Observation } from "../model/observation.ts";
import { usageError } from "../support/errors.ts";
import type { CostInput } from "./cost.ts";
import { discard } from "./instance-steps.ts";
import { planSteps } from "./planner.ts";
import { editing, type Presence, type Spec } from "./spec.ts";

export interface Scaling {
  count: number;
  reason: string;
  /** Instances that must not be put to sleep. */
  staying?: readonly string[];
}

/**
 * The spec that leaves `count` of a pool's instances awake. It never removes one, and leaves alone one that a person
 * stopped. One that an interrupted scale-out left unfinished is finished rather than replaced. A server whose
 * build failed is deleted, and built again if it is still needed.
 */
export function scaledSpec(
  observation: Observation,
  pool: Pool,
  { count, reason, staying = [] }: Scaling,
): Required<Pick<Spec, "instances" | "tasks">> {
  const present = membersOf(observation, pool.name);
  const failed = present.filter(isFailedBuild);
  const awake = present.filter((instance) => isAwake(instance) && !failed.some((each) => each === instance));
  const woken = firstToWake(present, count - awake.length);
  const rebuilt = failed.slice(0, Math.max(0, count - awake.length - woken.length));
  const lacking = Math.min(count - awake.length - woken.length - rebuilt.length, ceilingOf(pool) - present.length);
  const created = freeNames(pool, present, lacking).map((name) => ({ name, pool: pool.name }));

  // Instances that cannot serve do not count here, or a dead host could be all that scaling in leaves.
  const spare = awake.filter((instance) => isRunning(instance) || isUnfinished(instance)).length - count;
  const slept = awake
    .filter((instance) => isRunning(instance) && instance.phase !== "provisioning" && !staying.includes(instance.name))
    .sort((a, b) => Number(inService(a)) - Number(inService(b)) || byName(b, a))
    .slice(0, Math.max(0, spare));
  return {
    instances: new Map([
      ...editing(awake.filter(isUnfinished), { presence: "awake" }),
      ...editing([...woken, ...rebuilt, ...created], { presence: "awake", reason }),
      ...editing(slept, { presence: sleepOf(pool.idle?.action), reason }),
    ]),
    tasks: failed.slice(rebuilt.length).map(({ server }) => discard(server)),
  };
}

export function sleepOf(action: Idle["action"] | undefined): Presence {
  return action === "hibernate" ? "hibernated" : "asleep";
}

/** The largest awake count that the budget allows. It is never below the present one. */
export function affordableCount(input: CostInput & { now: number }, pool: Pool): number {
  const allows = (count: number) => {
    const { refusals } = planSteps(scaledSpec(input.observation, pool, { count, reason: "" }), input);
    return !refusals.some(({ code }) => code === "over_budget");
  };
  let least = membersOf(input.observation, pool.name).filter(isAwake).length;
  let most = Math.max(least, ceilingOf(pool));
  while (input.config.budget && least < most) {
    const middle = Math.ceil((least + most) / 2);
    if (allows(middle)) least = middle;
    else most = middle - 1;
  }
  return most;
}

export function assertScalable(pool: Pool, count: number): void {
  const { name, named, prefix, autoscale } = pool;
  if (named) {
    const message = `The instances of pool ${name} are named, not counted.`;
    throw usageError("named_pool", message, "Use `creel sleep` and `creel wake`, or change its list in fleet.yaml.");
  }
  const [min, max] = [autoscale?.min ?? 0, Math.min(ceilingOf(pool), 10 ** (LONGEST_NAME - prefix.length) - 1)];
  if (Number.isInteger(count) && count >= min && count <= max) return;
  const hint = `Give a count from ${min} to ${max}${autoscale ? `, or change pools.${name}.autoscale` : ""}.`;
  throw usageError("out_of_bounds", `Pool ${name} cannot be scaled to ${count}.`, hint);
}
