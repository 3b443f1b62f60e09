import type { FleetConfig, Pool } from "../../config/types.ts";
import type { Change } from "../../fleet/change.ts";
import { isRunning, membersOf, type Observation } from "../../fleet/observation.ts";
import { observe } from "../../fleet/observe.ts";
import { planFrom } from "../../fleet/up.ts";
import type { Release } from "../../host/release.ts";
import type { Operation } from "../../rollout/operation.ts";
import { batched } from "./batch.ts";

export interface View {
  config: FleetConfig;
  observation: Observation;
  /** What the planner would do, were the working tree's release the one that runs. */
  pending: Change[];
}

/** Looks at the fleet, once for all resources that ask. It changes nothing and takes no lock. */
export const look = batched<void, View>("refresh", async (op) => {
  const observation = await observe(op);
  const releases = new Map<string, Pick<Release, "manifest">>();
  for (const pool of op.config.pools) {
    const release = await releaseOf(op, observation, pool);
    if (release) releases.set(pool.name, release);
  }
  const { changes } = await planFrom(op, observation, { releases, warnings: [] }, {});
  // The planner takes a pool that has no release for one that is no longer declared.
  const unplanned = observation.instances.filter(({ pool }) => !releases.has(pool));
  const pending = changes.filter(({ target }) => !unplanned.some(({ name }) => name === target));
  return { config: op.config, observation, pending };
});

/** A refresh must work whatever state the working tree is in. */
async function releaseOf(op: Operation, observation: Observation, pool: Pool) {
  const [current] = membersOf(observation, pool.name)
    .filter(isRunning)
    .flatMap(({ host }) => host.current ?? []);
  return current ?? (await op.build(pool).catch(() => undefined))?.release;
}
