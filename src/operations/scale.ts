import type { Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { execute } from "../engine/execute.ts";
import { isNeededSoon } from "../engine/sleep.ts";
import { type InstanceState, isAwake, isFailedBuild, isRunning, isSleeping } from "../model/instance.ts";
import { membersOf } from "../model/observation.ts";
import { selectPool } from "../model/select.ts";
import { assertScalable, scaledSpec } from "../plan/scale.ts";
import { BY_HAND, type Consent, type Step } from "../plan/step.ts";
import { need } from "../providers/capabilities.ts";
import { assertChannelsUnshared } from "../release/pools.ts";
import { CreelError } from "../support/errors.ts";
import { all } from "../support/settle.ts";
import { list } from "../support/words.ts";

export interface Scaled {
  changes: Step[];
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
}

/** Sets how many of a pool's instances are awake, within its autoscale bounds and the budget. */
export async function scale(
  op: Operation,
  consent: Consent,
  name: string,
  count: number,
  { reason = `scaling to ${count}, ${BY_HAND}`, from, unlessDue = false }: ScaleOptions = {},
): Promise<Scaled> {
  const pool = selectPool(op.config, name);
  need(op.provider, "lifecycle");
  assertScalable(pool, count);
  let awake = 0;
  const { changes, warnings } = await execute(op, consent, {
    scope: { pools: [name], changesPresence: true },
    async edit(found) {
      const present = membersOf(found, name);
      const before = present.filter(isAwake).length;
      if (from !== undefined && from !== before) {
        const message = `Pool ${name} has ${before} awake now, and had ${from} when ${count} was decided on.`;
        throw new CreelError("overtaken", message, {
          hint: "See `creel status`, and scale again if it is still needed.",
        });
      }
      const staying = unlessDue && count < before ? await neededSoon(op, pool, present) : [];
      const spec = scaledSpec(found, pool, { count, reason, staying });
      if (staying.length > 0 && spec.instances.size === 0) {
        throw new CreelError("busy", `Pool ${name} stays as it is, because of cron jobs on ${list(staying)}.`, {
          hint: "Try again later.",
        });
      }
      const untouched = present.filter((instance) => !spec.instances.has(instance.name) && !isFailedBuild(instance));
      awake =
        untouched.filter(isAwake).length +
        [...spec.instances.values()].filter(({ presence }) => presence === "awake").length;
      const created = [...spec.instances.keys()].filter((each) => !present.some((instance) => instance.name === each));
      const inTheWay = untouched.filter((instance) => !isRunning(instance) && !isSleeping(instance));
      const shortfall = `Pool ${name} is left with ${awake} awake, because ${list(inTheWay.map((other) => `${other.name} is ${other.phase}`))}.`;
      return {
        ...spec,
        warnings: [...(await undeclaredWarnings(pool, created)), ...(awake === count ? [] : [shortfall])],
      };
    },
  });
  return { changes, awake, warnings };
}

async function undeclaredWarnings(pool: Pool, created: readonly string[]): Promise<string[]> {
  const undeclared = pool.autoscale ? [] : created.filter((name) => !pool.instances.includes(name));
  if (undeclared.length === 0) return [];
  await assertChannelsUnshared([{ ...pool, instances: [...pool.instances, ...undeclared] }]);
  return [
    `\`creel up\` will remove ${list(undeclared)} again, unless you raise pools.${pool.name}.instances or add autoscale.`,
  ];
}

async function neededSoon(op: Operation, { idle }: Pool, present: readonly InstanceState[]): Promise<string[]> {
  const running = present.filter(isRunning);
  const needed = await all(running.map((instance) => isNeededSoon(op, instance, idle?.action ?? "stop")));
  return running.filter((_, index) => needed[index]).map(({ name }) => name);
}
