import type { FleetConfig, Pool } from "../config/types.ts";
import type { Balancer, Server, Snapshot } from "../providers/provider.ts";
import { byNumbers } from "../support/words.ts";
import { type InstanceState, identify, type Listed, standsForServer } from "./instance.ts";
import { marksOf } from "./labels.ts";
import { isIncoming, isVacated } from "./moves.ts";
import { isPreview } from "./previews.ts";

/** What the provider lists. */
export interface Listing {
  instances: Listed[];
  /** Servers that carry the name of an instance that has another. */
  duplicates: Server[];
  /** Servers that a move has left, or has built and not switched to. */
  moving: Server[];
  /** Every server of the fleet, also previews and those outside the pools that were looked at. */
  servers: Server[];
  snapshots: Snapshot[];
  /** By pool. */
  balancers: Map<string, Balancer>;
}

/** The world as it was a moment ago. It is plain data, and every decision is a pure function of it. */
export interface Observation extends Listing {
  instances: InstanceState[];
}

/** For a request that concerns no instance. */
export const NOTHING_LISTED: Listing = {
  instances: [],
  duplicates: [],
  moving: [],
  servers: [],
  snapshots: [],
  balancers: new Map(),
};

/** Sorts servers and snapshots into the instances of the pools that are in scope. */
export function listingOf(
  { servers, snapshots, balancers }: Pick<Listing, "servers" | "snapshots" | "balancers">,
  inScope: (pool: string) => boolean,
): Listing {
  const members = new Map(
    [...balancers].map(([pool, each]) => [pool, new Set(each.members.map(({ serverId }) => serverId))]),
  );
  const identity = (resource: Server | Snapshot) => {
    const { name, pool } = identify(resource);
    const balancer = balancers.get(pool);
    const member = "ssh" in resource && members.get(pool)?.has(resource.id) === true;
    return { name, pool, marks: marksOf(resource), balancer: balancer && { name: balancer.name, member } };
  };
  const instances = new Map<string, Listed>();
  const duplicates: Server[] = [];
  const moving: Server[] = [];
  const sleepers = snapshots.filter(standsForServer).sort((a, b) => b.createdAt - a.createdAt);
  const sleeping = new Set(sleepers.map((snapshot) => identify(snapshot).name));
  for (const server of servers.toSorted(bySeniority)) {
    const listed = { ...identity(server), server };
    if (!inScope(listed.pool) || isPreview(server)) continue;
    // An empty second server must not take the place of an instance that has since hibernated.
    const stray = sleeping.has(listed.name) && !listed.marks.hostKey && listed.marks.asleep === undefined;
    if (isVacated(server) || isIncoming(server, servers)) moving.push(server);
    else if (instances.has(listed.name) || stray) duplicates.push(server);
    else instances.set(listed.name, listed);
  }
  for (const snapshot of sleepers) {
    const listed = { ...identity(snapshot), snapshot };
    if (inScope(listed.pool) && !instances.has(listed.name)) instances.set(listed.name, listed);
  }
  const sorted = [...instances.values()].sort((a, b) => byNumbers(a.name, b.name));
  return { instances: sorted, duplicates, moving, servers, snapshots, balancers };
}

/** Of two servers with one name, the instance is the one that Creel has been in touch with, or else the older. */
export function bySeniority(a: Server, b: Server): number {
  const contacted = (server: Server) => Number(marksOf(server).hostKey !== undefined);
  return contacted(b) - contacted(a) || a.createdAt - b.createdAt || byNumbers(a.id, b.id);
}

export function poolNamed({ pools }: FleetConfig, name: string): Pool | undefined {
  return pools.find((pool) => pool.name === name);
}

export function membersOf({ instances }: Observation, pool: string): InstanceState[] {
  return instances.filter((instance) => instance.pool === pool);
}

/** How many members each pool's load balancer sends requests to. */
export function servingIn({ balancers }: Observation): (pool: string) => number {
  return (pool) => balancers.get(pool)?.members.filter(({ healthy }) => healthy !== false).length ?? 0;
}
