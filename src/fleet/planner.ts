import type { FleetConfig, Pool } from "../config/types.ts";
import type { Manifest } from "../host/release.ts";
import { Label } from "../providers/labels.ts";
import type { Catalog, Lifecycle, Server, SharedChange } from "../providers/provider.ts";
import { messageOf } from "../support/errors.ts";
import { agentChangeWarnings } from "./agent-changes.ts";
import type { Change, ChangeOf, Plan } from "./change.ts";
import { costOf, costWarnings } from "./cost.ts";
import { drift, type PoolGoal, planDrift } from "./drift.ts";
import { firstToWake, isAwake, wantedInstances } from "./headcount.ts";
import {
  adoptionOf,
  isSleeping,
  membersOf,
  type Observation,
  type Observed,
  poolNamed,
  poolToken,
} from "./observation.ts";
import { identify } from "./observe.ts";
import { acceptsPlan, placement } from "./placement.ts";
import { wakingTokenHolders } from "./token-holder.ts";

export interface PlanInput {
  config: FleetConfig;
  observation: Observation;
  /** By pool. */
  releases: ReadonlyMap<string, Manifest>;
  shared: readonly SharedChange[];
  catalog: Catalog;
  /** Undefined where the provider makes no servers. */
  defaults: Lifecycle["defaults"] | undefined;
  /** Whether a removed instance leaves a final snapshot or backup. */
  keepCopy: boolean;
}

/** The changes that would make the world what `fleet.yaml` declares. It never replaces a server that has held data. */
export function plan(input: PlanInput): Plan {
  const { config, observation, releases, shared, keepCopy } = input;
  const changes: Change[] = shared.filter(({ action }) => action !== "delete").map(sharedChange);
  const warnings: string[] = [];
  const declared = new Set<string>();
  const found = new Map(observation.instances.map((instance) => [instance.name, instance]));

  for (const pool of config.pools) {
    const release = releases.get(pool.name);
    if (!release) continue;
    const balancer = observation.balancers.get(pool.name);
    const members = new Set(balancer?.members.map(({ serverId }) => serverId));
    const goal = { pool, release, balancer, members, token: poolToken(observation, pool) };
    const present = membersOf(observation, pool.name);
    const wanted = wantedInstances(pool, present);
    const wakes = wakeToMin(pool, wanted, present);
    changes.push(...wakes);
    if (pool.idle) warnings.push(deafness(pool));
    for (const name of wanted) {
      declared.add(name);
      if (wakes.some(({ target }) => target === name)) continue;
      const instance = found.get(name);
      changes.push(...(instance ? converge(instance, goal, input) : [creation(name, pool, input)]));
      if (instance) warnings.push(...concerns(instance, pool), ...agentChangeWarnings(instance, release));
    }
  }
  for (const instance of observation.instances.filter(({ name }) => !declared.has(name))) {
    changes.push(removal(instance, surplus(config, instance), keepCopy));
  }
  for (const server of observation.duplicates) {
    const { name } = identify(server);
    if (neverMet(server)) changes.push(discard(server));
    else warnings.push(`Server ${server.id} is a second ${name}. Keep one: \`creel server delete --server ID\`.`);
  }
  changes.push(...shared.filter(({ action }) => action === "delete").map(sharedChange));

  const planned = new Set(changes);
  const whole = wakingTokenHolders(config, observation, changes).flatMap((change) => {
    const woken = planned.has(change) ? undefined : found.get(change.target);
    const pool = woken && poolNamed(config, woken.pool);
    return [change, ...(pool ? planDrift(woken, pool) : [])];
  });
  const cost = costOf(input, whole);
  const unreachable = observation.instances.filter(({ name, state }) => state === "unreachable" && declared.has(name));
  return {
    changes: whole,
    warnings: [...warnings, ...costWarnings(input, cost.after)],
    unreachable: unreachable.map(({ name }) => name),
    cost,
  };
}

/**
 * Wakes sleepers while an autoscaled pool is below its `min`, or when a lower count removes all that are awake.
 * Whatever else the pool keeps is awake once `up` is done.
 */
function wakeToMin(pool: Pool, wanted: readonly string[], present: readonly Observed[]): Change[] {
  const { autoscale, named } = pool;
  const losesOne = !named && present.some((instance) => isAwake(instance) && !wanted.includes(instance.name));
  const sleepers = present.filter((instance) => isSleeping(instance) && wanted.includes(instance.name));
  const reason = autoscale ? `autoscale.min is ${autoscale.min}` : "the pool would have none awake";
  const lacking = (autoscale?.min ?? Number(losesOne)) - (wanted.length - sleepers.length);
  return firstToWake(sleepers, lacking).flatMap((sleeper) => [
    { action: "wake", target: sleeper.name, reason, createsServer: !sleeper.server },
    ...planDrift(sleeper, pool),
  ]);
}

function deafness({ name }: Pool): string {
  return (
    `While an instance of pool ${name} sleeps, it hears nothing on channels that poll or hold a connection, ` +
    "such as Telegram, Discord and WhatsApp, and a message there does not wake it."
  );
}

function surplus(config: FleetConfig, instance: Observed): string {
  const max = poolNamed(config, instance.pool)?.autoscale?.max;
  return max === undefined ? "fleet.yaml does not declare it" : `autoscale.max is ${max}`;
}

function converge(instance: Observed, goal: PoolGoal, input: PlanInput): Change[] {
  const target = instance.name;
  switch (instance.state) {
    case "running":
      return drift(instance, goal);
    case "building":
      return [
        { action: "provision", target, reason: "its server has not been set up yet" },
        ...planDrift(instance, goal.pool),
      ];
    case "stopped":
      return [{ action: "start", target, reason: "its server is stopped" }, ...planDrift(instance, goal.pool)];
    case "asleep":
    case "hibernated":
      return deferral(instance, goal.release.id);
    case "failed":
      return neverMet(instance.server) ? [discard(instance.server), creation(target, goal.pool, input)] : [];
    case "busy":
    case "unreachable":
      return [];
  }
}

export function deferral(instance: Observed, release: string): ChangeOf<"defer">[] {
  if (adoptionOf(instance)?.release === release) return [];
  return [
    { action: "defer", target: instance.name, release, reason: `it sleeps, and will wake up to release ${release}` },
  ];
}

function concerns(instance: Observed, pool: Pool): string[] {
  const { plans, regions } = pool;
  const { name, server } = instance;
  if (instance.state === "unreachable") return [messageOf(instance.error)];
  if (instance.state === "busy") return [`${name} is busy at the provider, so it was not looked at.`];
  if (instance.state === "failed" && !neverMet(instance.server)) {
    return [`The provider says that ${name} has failed. Restore a snapshot, or \`creel server delete\` it.`];
  }
  const had = instance.state === "hibernated" ? instance.snapshot.labels[Label.plan] : undefined;
  if (had !== undefined && !acceptsPlan(pool, had)) {
    return [`${name} hibernates from a ${had}. It cannot wake unless its disk fits a ${plans.join(" or ")}.`];
  }
  if (!server || regions.length === 0 || regions.includes(server.region)) return [];
  return [
    `${name} is in ${server.region}, not ${regions.join(" or ")}. It stays there: to move it, take a backup, ` +
      "delete its server, run `creel up` and restore the backup.",
  ];
}

export function creation(
  target: string,
  pool: Pool,
  { observation, defaults }: Pick<PlanInput, "observation" | "defaults">,
  why = "it has no server",
): ChangeOf<"create"> {
  const { plans, regions } = placement(pool, defaults);
  const remembered = observation.snapshots.some(({ labels }) => labels[Label.instance] === target);
  const memory = remembered ? "; it starts empty, and `creel snapshot restore` brings back its memory" : "";
  const reason = `${why} (${plans.join(" or ")} in ${regions.join(" or ")}${memory})`;
  return { action: "create", target, pool: pool.name, plans, regions, reason };
}

export function removal(instance: Observed, why: string, keepCopy: boolean): ChangeOf<"remove"> {
  const { name: target, server } = instance;
  if (!server)
    return { action: "remove", target, keepCopy, reason: `${why}; its snapshot is ${keepCopy ? "kept" : "deleted"}` };
  if (neverMet(server)) {
    const fate = server.labels[Label.asleep] ? "the snapshot that it sleeps in is kept" : "it never held data";
    return { action: "remove", target, keepCopy: false, reason: `${why}; ${fate}` };
  }
  const copy = server.ssh?.trust ? "backup" : "snapshot";
  const fate = keepCopy ? `a final ${copy} is kept` : `its memory is lost, with no final ${copy}`;
  return { action: "remove", target, keepCopy, reason: `${why}; ${fate}` };
}

/** Removes a server that never held data, and leaves its instance as it is without it. */
export function discard(server: Server): ChangeOf<"remove"> {
  const reason = server.status === "failed" ? "its build failed" : "it is an empty second server of that name";
  return { action: "remove", target: identify(server).name, server: server.id, keepCopy: false, reason };
}

/** Creel installs nothing before first contact, so such a server holds no data of its own. */
export function neverMet({ labels }: Server): boolean {
  return labels[Label.bootKey] !== undefined && labels[Label.hostKey] === undefined;
}

export function sharedChange({ action, kind, name, reason }: SharedChange): Change {
  return { action: `${action}-${kind}`, target: name, reason };
}
