import type { World } from "./backend.ts";
import { Lanes } from "./lanes.ts";
import { Pools } from "./pools.ts";
import { Servers } from "./servers.ts";
import { Snapshots } from "./snapshots.ts";

export interface Cloud {
  servers: Servers;
  snapshots: Snapshots;
  pools: Pools;
  /** Resolves once no change is under way. */
  idle(): Promise<void>;
}

/** The cloud's rules. It does no I/O of its own: processes and sockets are the backend's. */
export async function openCloud(world: World): Promise<Cloud> {
  const lanes = new Lanes();
  const servers = new Servers(world, lanes);
  const snapshots = new Snapshots(world, lanes);
  const pools = new Pools(world);
  snapshots.resume();
  await servers.resume();
  await pools.resume();
  world.save();
  return { servers, snapshots, pools, idle: () => lanes.idle() };
}
