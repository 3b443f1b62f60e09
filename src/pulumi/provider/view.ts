import { Readable } from "node:stream";
import type { FleetConfig, Pool } from "../../config/types.ts";
import type { Operation } from "../../context/operation.ts";
import { type Release, releaseFrom } from "../../host/release.ts";
import { isRunning } from "../../model/instance.ts";
import { membersOf, type Observation } from "../../model/observation.ts";
import { observe } from "../../observe/observe.ts";
import { planDeclared } from "../../operations/up.ts";
import type { Step } from "../../plan/step.ts";
import { batched } from "./batch.ts";

export interface View {
  config: FleetConfig;
  observation: Observation;
  /** What the planner would do, were the working tree's release the one that runs. */
  pending: Step[];
}

/** Looks at the fleet, once for all resources that ask. It changes nothing and takes no lock. */
export const look = batched<void, View>("refresh", async (op) => {
  const observation = await observe(op);
  const releases = new Map<string, Release>();
  for (const pool of op.config.pools) {
    const release = await releaseOf(op, observation, pool);
    if (release) releases.set(pool.name, release);
  }
  const { changes: pending } = await planDeclared(op, observation, { releases, warnings: [] }, {});
  return { config: op.config, observation, pending };
});

/** A refresh must work whatever state the working tree is in. */
async function releaseOf(op: Operation, observation: Observation, pool: Pool) {
  const [current] = membersOf(observation, pool.name)
    .filter(isRunning)
    .flatMap(({ host }) => host.current ?? []);
  // The planner reads only the manifest.
  if (current) return releaseFrom(current.manifest, () => Readable.from([]));
  return (await op.build(pool).catch(() => undefined))?.release;
}
