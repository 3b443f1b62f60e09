import type { Operation } from "../context/operation.ts";
import { execute } from "../engine/execute.ts";
import { scopeOf } from "../engine/lock.ts";
import { type InstanceState, isRunning } from "../model/instance.ts";
import { poolNamed } from "../model/observation.ts";
import { spentSoFar } from "../model/usage.ts";
import { fleetUsage, type InstanceUsage } from "../observe/usage.ts";
import type { InstanceSpec } from "../plan/spec.ts";
import type { Consent, Step } from "../plan/step.ts";
import { dayOf } from "../plugin/spend.ts";
import { grantOf } from "../policy/spend.ts";
import { recordUsage } from "../steps/usage.ts";
import { refreshUsage } from "./usage.ts";

/** Ends an instance's pause. A budget that is still used up is granted once more, from what has been spent so far. */
export async function resume(
  op: Operation,
  consent: Consent,
  word: string,
): Promise<{ changes: Step[]; instances: InstanceUsage[] }> {
  const scope = { ...(await scopeOf(op, [word])), confirmsLabels: true };
  const resumed: InstanceState[] = [];
  const { changes } = await execute(op, consent, {
    scope,
    recover: false,
    async edit(found) {
      const instances = new Map<string, InstanceSpec>();
      for (const instance of found.instances.filter(({ name }) => scope.instances.includes(name))) {
        // Its host may hold a pause that only this command would lift.
        if (instance.phase === "unreachable") throw instance.error;
        const grant = await grantFor(op, instance);
        instances.set(instance.name, { pool: instance.pool, spending: { state: "resumed", grant } });
        resumed.push({
          ...instance,
          marks: { ...instance.marks, paused: undefined, resumed: grant ?? instance.marks.resumed },
        });
      }
      return { instances };
    },
  });
  const { instances } = await fleetUsage(op, resumed, { days: 1, live: () => undefined });
  return { changes, instances: instances.filter(({ name }) => scope.instances.includes(name)) };
}

async function grantFor(op: Operation, instance: InstanceState) {
  const { marks, pool } = instance;
  const budget = poolNamed(op.config, pool)?.modelBudget;
  if (budget?.action !== "pause") return undefined;
  if (isRunning(instance)) await refreshUsage(op, instance);
  const [now, { timezone }] = [op.clock.now(), op.config];
  const spent = spentSoFar(await recordUsage(op, instance, []), marks, dayOf(now, timezone));
  return grantOf({ now, timezone, budget, marks, spent });
}
