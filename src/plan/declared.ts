import type { FleetConfig, Pool } from "../config/types.ts";
import type { Release } from "../host/release.ts";
import { agentChangeWarnings } from "../model/agent-changes.ts";
import { firstToWake, wantedInstances } from "../model/headcount.ts";
import { type InstanceState, identify, isAwake, isRunning, isSleeping, neverContacted } from "../model/instance.ts";
import { distinct, keyChanges, namesOfKeys } from "../model/keys.ts";
import { membersOf, type Observation, poolNamed } from "../model/observation.ts";
import { messageOf } from "../support/errors.ts";
import { discard } from "./instance-steps.ts";
import { acceptsPlan } from "./placement.ts";
import type { InstanceSpec, PoolSpec, Spec } from "./spec.ts";

/** The spec that `fleet.yaml` and the working tree declare. A pool without a release here is left as it is. */
export function declaredSpec(
  config: FleetConfig,
  observation: Observation,
  releases: ReadonlyMap<string, Release>,
): Spec {
  const instances = new Map<string, InstanceSpec>();
  const pools = new Map<string, PoolSpec>();
  const warnings: string[] = [];
  const found = new Map(observation.instances.map((instance) => [instance.name, instance]));
  const unplanned = new Set(config.pools.map(({ name }) => name).filter((name) => !releases.has(name)));

  for (const pool of config.pools) {
    const files = releases.get(pool.name);
    if (!files) continue;
    pools.set(pool.name, { release: { id: files.manifest.id, files }, declared: true });
    const present = membersOf(observation, pool.name);
    const wanted = wantedInstances(pool, present);
    const common = { pool: pool.name, traffic: "in" } as const;
    const { woken, reason } = wakeToMin(pool, wanted, present);
    for (const { name } of woken) instances.set(name, { ...common, presence: "awake", reason });
    for (const name of wanted.filter((each) => !instances.has(each))) {
      const instance = found.get(name);
      instances.set(name, { ...common, presence: instance && isSleeping(instance) ? undefined : "awake" });
      if (instance) warnings.push(...concerns(instance, pool), ...agentChangeWarnings(instance, files.manifest));
    }
  }
  for (const { name, pool } of observation.instances) {
    if (instances.has(name) || unplanned.has(pool)) continue;
    const max = poolNamed(config, pool)?.autoscale?.max;
    const reason = max === undefined ? "fleet.yaml does not declare it" : `autoscale.max is ${max}`;
    instances.set(name, { pool, presence: "absent", reason });
  }
  warnings.push(...sparedKey(config, observation));
  for (const server of observation.duplicates.filter((each) => !neverContacted(each))) {
    warnings.push(
      `Server ${server.id} is a second ${identify(server).name}. Keep one: \`creel server delete --server ID\`.`,
    );
  }
  return { instances, pools, warnings, tasks: observation.duplicates.filter(neverContacted).map(discard) };
}

/**
 * The sleepers to wake while an autoscaled pool is below its `min`, or when a lower count removes all that are awake.
 * Whatever else the pool keeps is awake once `up` is done.
 */
function wakeToMin({ autoscale, named }: Pool, wanted: readonly string[], present: readonly InstanceState[]) {
  const losesOne = !named && present.some((instance) => isAwake(instance) && !wanted.includes(instance.name));
  const sleepers = present.filter((instance) => isSleeping(instance) && wanted.includes(instance.name));
  const lacking = (autoscale?.min ?? Number(losesOne)) - (wanted.length - sleepers.length);
  return {
    woken: firstToWake(sleepers, lacking),
    reason: autoscale ? `autoscale.min is ${autoscale.min}` : "the pool would have none awake",
  };
}

function sparedKey({ sshKeys }: FleetConfig, { instances }: Observation): string[] {
  // With nobody else listed, the key in use is simply the fleet's key.
  if (sshKeys.length === 0) return [];
  const spared = instances
    .filter(isRunning)
    .flatMap(({ host, marks }) => keyChanges(sshKeys, host.logins, marks).spared ?? []);
  if (spared.length === 0) return [];
  return [
    `sshKeys does not list ${namesOfKeys(distinct(spared))}, which stays because it is in use. \`creel up\` with another key revokes it.`,
  ];
}

function concerns(instance: InstanceState, pool: Pool): string[] {
  const { plans, regions } = pool;
  const { name, server } = instance;
  if (instance.phase === "unreachable") return [messageOf(instance.error)];
  if (instance.phase === "busy") return [`${name} is busy at the provider, so it was not looked at.`];
  if (instance.phase === "failed" && !neverContacted(instance.server)) {
    return [`The provider says that ${name} has failed. Restore a snapshot, or \`creel server delete\` it.`];
  }
  const had = server ? undefined : instance.marks.plan;
  if (had !== undefined && !acceptsPlan(pool, had)) {
    return [`${name} hibernates from a ${had}. It cannot wake unless its disk fits a ${plans.join(" or ")}.`];
  }
  if (!server || regions.length === 0 || regions.includes(server.region)) return [];
  return [`${name} is in ${server.region}, not ${regions.join(" or ")}. It stays there until \`creel move ${name}\`.`];
}
