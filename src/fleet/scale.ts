import { LONGEST_NAME } from "../config/names.ts";
import type { Pool } from "../config/types.ts";
import { budgetRefusal } from "../policy/budget.ts";
import { need } from "../providers/capabilities.ts";
import type { Operation } from "../rollout/operation.ts";
import { CreelError, usageError } from "../support/errors.ts";
import { all } from "../support/settle.ts";
import { list } from "../support/words.ts";
import { BY_HAND, type Change, type Consent, only } from "./change.ts";
import { type CostInput, costOf } from "./cost.ts";
import { byName, ceilingOf, firstToWake, freeNames, inService, isAwake, isUnfinished } from "./headcount.ts";
import { isRunning, isSleeping, membersOf, type Observed } from "./observation.ts";
import { creation, type PlanInput } from "./planner.ts";
import { assertChannelsUnshared } from "./releases.ts";
import { type BeforeSleep, carryOut } from "./request.ts";
import { selectPool } from "./select.ts";
import { isNeededSoon } from "./sleep.ts";
import { survey } from "./survey.ts";

/**
 * The changes that leave `count` of a pool's instances awake. It never removes one, and leaves alone one that a person
 * stopped. One that an interrupted scale-out left unfinished is finished rather than replaced.
 */
export function scaleChanges(
  input: Pick<PlanInput, "observation" | "defaults"> & { staying?: readonly string[] },
  pool: Pool,
  count: number,
  reason: string,
): Change[] {
  const present = membersOf(input.observation, pool.name);
  const awake = present.filter(isAwake);
  const woken = firstToWake(present, count - awake.length);
  const lacking = Math.min(count - awake.length - woken.length, ceilingOf(pool) - present.length);

  // Instances that cannot serve do not count here, or a dead host could be all that scaling in leaves.
  const spare = awake.filter((instance) => isRunning(instance) || isUnfinished(instance)).length - count;
  const slept = awake
    .filter(isRunning)
    .filter(({ name, host }) => host.record.verified && !input.staying?.includes(name))
    .sort((a, b) => Number(inService(input.observation, a)) - Number(inService(input.observation, b)) || byName(b, a))
    .slice(0, Math.max(0, spare));
  const how = pool.idle?.action ?? "stop";
  return [
    ...awake.filter((instance) => isUnfinished(instance) && !slept.some((other) => other === instance)).map(finishing),
    ...woken.map(({ name }): Change => ({ action: "wake", target: name, reason })),
    ...freeNames(pool, present, lacking).map((name) => creation(name, pool, input, reason)),
    ...slept.map(({ name }): Change => ({ action: "sleep", target: name, how, patient: true, reason })),
  ];
}

function finishing({ name }: Observed): Change {
  return { action: "provision", target: name, reason: "it was left on its way into service" };
}

/** The largest awake count that the budget allows. It is never below the present one. */
export function affordableCount(input: CostInput, pool: Pool): number {
  const allows = (count: number) => {
    const { now, after } = costOf(input, scaleChanges(input, pool, count, ""));
    return budgetRefusal(now, after, input.config.budget?.monthly) === undefined;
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

export interface Scaled {
  changes: Change[];
  /** How many of the pool's instances are awake now. */
  awake: number;
  warnings: string[];
}

export interface ScaleOptions {
  reason?: string | undefined;
  /** The awake count that the decision was made on. If somebody has changed it since, this throws `overtaken`. */
  from?: number | undefined;
  /** Passes over instances whose own cron job is near. If that leaves none to put to sleep, it throws `busy`. */
  unlessDue?: boolean;
  beforeSleep?: BeforeSleep;
}

/** Sets how many of a pool's instances are awake, within its autoscale bounds and the budget. */
export async function scale(
  op: Operation,
  consent: Consent,
  name: string,
  count: number,
  { reason = `scaling to ${count}, ${BY_HAND}`, from, unlessDue = false, beforeSleep }: ScaleOptions = {},
): Promise<Scaled> {
  const pool = selectPool(op.config, name);
  const { defaults } = need(op.provider, "lifecycle");
  assertScalable(pool, count);
  const observation = await survey(op, { pools: [name] });
  const present = membersOf(observation, name);
  const before = present.filter(isAwake).length;
  if (from !== undefined && from !== before) {
    const message = `Pool ${name} has ${before} awake now, and had ${from} when ${count} was decided on.`;
    throw new CreelError("overtaken", message, { hint: "Look again, and decide anew." });
  }
  const staying = unlessDue && count < before ? await neededSoon(op, pool, present) : [];
  const changes = scaleChanges({ observation, defaults, staying }, pool, count, reason);
  if (staying.length > 0 && changes.length === 0) {
    throw new CreelError("busy", `Pool ${name} stays as it is, because of cron jobs on ${list(staying)}.`, {
      hint: "Try again later.",
    });
  }
  const created = only(changes, "create").map(({ target }) => target);
  const undeclared = pool.autoscale ? [] : created.filter((target) => !pool.instances.includes(target));
  if (undeclared.length > 0) await assertChannelsUnshared([{ ...pool, instances: [...pool.instances, ...undeclared] }]);

  const awake = before + only(changes, "wake", "create").length - only(changes, "sleep").length;
  const inTheWay = present.filter((instance) => !isRunning(instance) && !isSleeping(instance));
  const warnings = [
    undeclared.length > 0 &&
      `\`creel up\` will remove ${list(undeclared)} again, unless you raise pools.${name}.instances or add autoscale.`,
    awake !== count &&
      `Pool ${name} is left with ${awake} awake, because ${list(inTheWay.map((other) => `${other.name} is ${other.state}`))}.`,
  ].filter((warning) => warning !== false);
  if (changes.length > 0)
    await carryOut(op, (proposal) => consent({ ...proposal, warnings }), observation, changes, beforeSleep);
  return { changes, awake, warnings };
}

async function neededSoon(op: Operation, { idle }: Pool, present: readonly Observed[]): Promise<string[]> {
  const running = present.filter(isRunning);
  const needed = await all(running.map((instance) => isNeededSoon(op, instance, idle?.action ?? "stop")));
  return running.filter((_, index) => needed[index]).map(({ name }) => name);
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
