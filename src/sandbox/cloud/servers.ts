import { randomBytes } from "node:crypto";
import { messageOf } from "../../support/errors.ts";
import type { World } from "./backend.ts";
import type { Lanes } from "./lanes.ts";
import { Refusal } from "./refusal.ts";
import type { FirstBoot, Phase, Server } from "./state.ts";

type Order = Pick<Server, "name" | "region" | "plan" | "image" | "tags" | "metadata">;
type Resting = "running" | "stopped";
type Passing = Exclude<Phase, { status: Resting | "error" }>;

/** A server that failed after its build counts as stopped, so that its disk can still be booted or copied. */
export function assertStatus({ id, phase }: Server, action: string, ...allowed: Resting[]): Resting {
  const found = allowed.find(
    (status) => status === (phase.status === "error" && phase.hasDisk ? "stopped" : phase.status),
  );
  if (found) return found;
  throw new Refusal("invalid_state", `Cannot ${action} server ${id}: its status is ${phase.status}.`);
}

/** Servers and their life cycle. A change is accepted at once and carried out in the background. */
export class Servers {
  readonly #world: World;
  readonly #lanes: Lanes;

  constructor(world: World, lanes: Lanes) {
    this.#world = world;
    this.#lanes = lanes;
  }

  /** Picks up where the last run ended. */
  async resume(): Promise<void> {
    for (const server of this.all()) {
      server.sshPort = await this.#world.machines.reserve(server.id, server.sshPort);
      const { phase } = server;
      if (phase.status === "running") this.#begin(server, { status: "starting" });
      else if (phase.status !== "stopped" && phase.status !== "error") this.#begin(server, phase);
    }
  }

  all(): readonly Server[] {
    return this.#world.state.servers;
  }

  get(id: string): Server {
    const server = this.all().find((candidate) => candidate.id === id);
    if (!server) throw new Refusal("not_found", `There is no server ${id}.`);
    return server;
  }

  async create(order: Order, firstBoot: FirstBoot): Promise<Server> {
    const { machines, clock, state } = this.#world;
    machines.admit(order);
    const id = `srv-${randomBytes(6).toString("hex")}`;
    const sshPort = await machines.reserve(id);
    const phase: Passing = { status: "building", firstBoot };
    const server: Server = { ...order, id, sshPort, phase, createdAt: clock.now(), traffic: [] };
    state.servers.push(server);
    return this.#begin(server, phase);
  }

  start(server: Server): Server {
    assertStatus(server, "start", "stopped");
    return this.#begin(server, { status: "starting" });
  }

  stop(server: Server): Server {
    assertStatus(server, "stop", "running");
    return this.#begin(server, { status: "stopping" });
  }

  reboot(server: Server): Server {
    assertStatus(server, "reboot", "running", "stopped");
    return this.#begin(server, { status: "rebooting" });
  }

  resize(server: Server, plan: string): Server {
    assertStatus(server, "resize", "running", "stopped");
    this.#world.machines.admit({ region: server.region, plan });
    server.plan = plan;
    return this.#begin(server, { status: "resizing" });
  }

  restore(server: Server, snapshotId: string): Server {
    const after = assertStatus(server, "restore", "running", "stopped");
    return this.#begin(server, { status: "restoring", snapshotId, after });
  }

  delete(server: Server): void {
    if (server.phase.status !== "deleting") this.#begin(server, { status: "deleting" });
  }

  #begin(server: Server, phase: Passing): Server {
    const { clock, signal, buildTime, save, log } = this.#world;
    server.phase = phase;
    void this.#lanes.run(server.id, async () => {
      try {
        await clock.sleep(phase.status === "building" ? buildTime : buildTime / 10, signal);
        // Only a deletion can overtake a phase, and then nothing is left to do for it.
        if (server.phase !== phase) return;
        const status = await this.#carryOut(server, phase);
        if (server.phase === phase) server.phase = { status };
        save();
      } catch (error) {
        if (signal.aborted) return;
        log(`${server.id} failed while ${phase.status}: ${messageOf(error)}`);
        if (server.phase === phase) server.phase = { status: "error", hasDisk: phase.status !== "building" };
        save();
      }
    });
    return server;
  }

  async #carryOut({ id }: Server, phase: Passing): Promise<Resting> {
    const { machines, state } = this.#world;
    switch (phase.status) {
      case "building":
        await machines.build(id, phase.firstBoot);
        await machines.boot(id);
        return "running";
      case "starting":
        await machines.boot(id);
        return "running";
      case "stopping":
        await machines.halt(id);
        return "stopped";
      case "rebooting":
      case "resizing":
        await machines.halt(id);
        await machines.boot(id);
        return "running";
      case "restoring":
        await machines.halt(id);
        await machines.restore(id, phase.snapshotId);
        if (phase.after === "running") await machines.boot(id);
        return phase.after;
      case "deleting":
        await machines.halt(id);
        await machines.remove(id);
        state.servers = state.servers.filter((server) => server.id !== id);
        return "stopped";
    }
  }
}
