// What can be known to fail is refused before anything is bought.

import type { Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { type InstanceState, isRunning, resourceOf } from "../model/instance.ts";
import { fingerprintOf } from "../model/labels.ts";
import { type Observation, poolNamed } from "../model/observation.ts";
import { lacking, missedRotation, type PoolSecrets, poolSecrets, sleptThroughRotation } from "../model/secrets.ts";
import { only, type Step } from "../plan/step.ts";
import { need } from "../providers/capabilities.ts";
import { currentValues } from "../steps/secrets.ts";
import { failuresOf, throwFailures } from "../support/settle.ts";
import { assertAdmitted } from "./lockout.ts";

export async function preflight(op: Operation, observation: Observation, steps: readonly Step[]): Promise<void> {
  if (only(steps, "start", "stop", "reboot").length > 0) need(op.provider, "power");
  await assertAdmitted(op, observation, steps);
  await assertSecretsAvailable(op, observation, steps);
}

async function assertSecretsAvailable(op: Operation, observation: Observation, steps: readonly Step[]): Promise<void> {
  const found = new Map(observation.instances.map((instance) => [instance.name, instance]));
  const known = new Map<Pool, PoolSecrets>();
  const failures = await failuresOf(
    only(steps, "create", "provision", "secrets", "deploy", "wake", "start"),
    async (step) => {
      const instance = step.action === "create" ? undefined : found.get(step.target);
      const pool = poolNamed(op.config, step.action === "create" ? step.pool : (instance?.pool ?? ""));
      if (!pool || Object.keys(pool.secrets).length === 0) return;
      const shared = known.get(pool) ?? poolSecrets(observation, pool);
      known.set(pool, shared);
      const names = instance ? secretsNeeded(instance, pool, step) : Object.keys(pool.secrets);
      await currentValues(op, { name: step.target, pool, resource: instance && resourceOf(instance) }, names, shared);
    },
  );
  throwFailures(failures.map(({ item, error }) => ({ item: item.target, error })));
}

/** The secrets of which an instance's own disk may not have the current value. */
function secretsNeeded(instance: InstanceState, pool: Pool, { action }: Step): string[] {
  if (isRunning(instance) && (action === "deploy" || !missedRotation(instance.marks, instance.host))) {
    return lacking(pool, instance.host.secrets);
  }
  const unknown = action === "provision" || sleptThroughRotation(instance);
  return Object.keys(pool.secrets).filter((name) => {
    const fingerprint = fingerprintOf(resourceOf(instance), name);
    return fingerprint ? !fingerprint.onDisk : unknown;
  });
}
