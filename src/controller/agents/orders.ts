import type { FleetConfig } from "../../config/types.ts";
import type { World } from "../../context/world.ts";
import { type InstanceState, isRunning } from "../../model/instance.ts";
import { membersOf, type Observation } from "../../model/observation.ts";
import { poolRelease } from "../../model/releases.ts";
import { selectInstance, selectPool } from "../../model/select.ts";
import { inspect } from "../../observe/observe.ts";
import { rollbackTargets } from "../../operations/rollback.ts";
import { permissionsOf } from "../../policy/access.ts";
import { SECOND, withTimeout } from "../../support/clock.ts";
import { usageError } from "../../support/errors.ts";
import type { Asker, Order, TaskRequest } from "./task.ts";

const WITNESSES = 2;
const HOST_PATIENCE = 10 * SECOND;

export function orderOf(config: FleetConfig, { instances }: Observation, asker: Asker, request: TaskRequest): Order {
  if (request.action === "scale") return { action: "scale", pool: request.pool, count: request.count };
  if (request.action === "rollback") return { action: "rollback", pool: request.pool, release: request.release };
  const { name, pool } = instanceMeant(config, instances, asker, request.instance);
  return { action: request.action, pool, instance: name };
}

function instanceMeant({ access }: FleetConfig, instances: InstanceState[], asker: Asker, word: string): InstanceState {
  if (word === "self") {
    if (asker.kind === "instance") return selectInstance(instances, asker.name);
    throw usageError(
      "bad_request",
      `${asker.name} is not an instance of this fleet, so it has no "self".`,
      "Name an instance.",
    );
  }
  if (asker.kind === "operator") return selectInstance(instances, word);
  // A suggestion must not name an instance of a pool that the agent has nothing to do with.
  const pools = new Set(permissionsOf(access, asker).map(({ pool }) => pool));
  return selectInstance(
    instances.filter(({ name, pool }) => name === word || pools.has(pool)),
    word,
  );
}

/**
 * Settles which releases a rollback goes from and to: "the one before", done again after a restart, would roll forward.
 * The view may not show a deploy that has just ended, so a few hosts are asked afresh.
 */
export async function pinned(
  { config, connections, clock }: World,
  seen: Observation,
  order: Order,
  signal: AbortSignal,
): Promise<{ order: Order; observation: Observation }> {
  if (order.action !== "rollback") return { order, observation: seen };
  const pool = selectPool(config, order.pool);
  const samples = membersOf(seen, pool.name).filter(isRunning).slice(0, WITNESSES);
  const afresh = (instance: InstanceState) =>
    withTimeout({ clock, signal }, HOST_PATIENCE, (signal) => inspect({ connections, signal }, instance)).catch(
      () => instance,
    );
  const fresh = await Promise.all(samples.map(afresh));
  const instances = seen.instances.map((instance) => fresh.find(({ name }) => name === instance.name) ?? instance);
  const observation = { ...seen, instances };
  const release = rollbackTargets(observation, [pool], order.release).get(pool);
  return { order: { ...order, from: poolRelease(observation, pool.name)?.release, release }, observation };
}
