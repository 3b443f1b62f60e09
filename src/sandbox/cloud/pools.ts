import { DAY, SECOND } from "../../support/clock.ts";
import type { Balancer, World } from "./backend.ts";
import { Lanes } from "./lanes.ts";
import { Refusal } from "./refusal.ts";
import type { Pool, Server } from "./state.ts";

const TRAFFIC_KEPT = DAY / SECOND;

interface OpenPool {
  pool: Pool;
  balancer: Balancer;
}

/** Load-balancer pools. One exists as soon as it is named. */
export class Pools {
  readonly #world: World;
  readonly #open = new Map<string, OpenPool>();
  readonly #opening = new Lanes();

  constructor(world: World) {
    this.#world = world;
  }

  async resume(): Promise<void> {
    for (const { name } of this.#world.state.pools) await this.get(name);
  }

  get(name: string): Promise<OpenPool> {
    return this.#opening.run(name, async () => this.#open.get(name) ?? this.#openPool(name));
  }

  async add(name: string, server: Server, port: number): Promise<void> {
    const { pool, balancer } = await this.get(name);
    if (server.phase.status === "deleting") throw new Refusal("invalid_state", `Server ${server.id} is being deleted.`);
    const member = pool.members.find(({ serverId }) => serverId === server.id);
    if (member) member.port = port;
    else pool.members.push({ serverId: server.id, port });
    balancer.route(pool.members);
  }

  async remove(name: string, serverId: string): Promise<void> {
    const open = await this.get(name);
    if (!open.pool.members.some((member) => member.serverId === serverId)) {
      throw new Refusal("not_found", `Server ${serverId} is no member of ${name}.`);
    }
    this.#drop(open, serverId);
  }

  removeEverywhere(serverId: string): void {
    for (const open of this.#open.values()) this.#drop(open, serverId);
  }

  #drop({ pool, balancer }: OpenPool, serverId: string): void {
    pool.members = pool.members.filter((member) => member.serverId !== serverId);
    balancer.route(pool.members);
  }

  async #openPool(name: string): Promise<OpenPool> {
    const { state, openBalancer, save } = this.#world;
    const known = state.pools.find((pool) => pool.name === name);
    const balancer = await openBalancer(known?.port, (serverId) => this.#count(serverId));
    const pool = known ?? { name, members: [] };
    if (!known) state.pools.push(pool);
    pool.port = balancer.port;
    balancer.route(pool.members);
    this.#open.set(name, { pool, balancer });
    save();
    return { pool, balancer };
  }

  #count(serverId: string): void {
    const traffic = this.#world.state.servers.find(({ id }) => id === serverId)?.traffic ?? [];
    const second = Math.floor(this.#world.clock.now() / SECOND);
    const last = traffic.at(-1);
    if (last?.second === second) last.requests++;
    else traffic.push({ second, requests: 1 });
    while (traffic[0] && traffic[0].second < second - TRAFFIC_KEPT) traffic.shift();
  }
}
