import { randomBytes } from "node:crypto";
import { messageOf } from "../../support/errors.ts";
import type { World } from "./backend.ts";
import type { Lanes } from "./lanes.ts";
import { Refusal } from "./refusal.ts";
import { assertStatus } from "./servers.ts";
import type { Phase, Server, Snapshot } from "./state.ts";

function reads(phase: Phase, snapshotId: string): boolean {
  if (phase.status === "building") return phase.firstBoot.snapshotId === snapshotId;
  return phase.status === "restoring" && phase.snapshotId === snapshotId;
}

export class Snapshots {
  readonly #world: World;
  readonly #lanes: Lanes;

  /** `lanes` are the servers' own, so a disk is neither replaced nor deleted while it is being copied. */
  constructor(world: World, lanes: Lanes) {
    this.#world = world;
    this.#lanes = lanes;
  }

  /** A copy that was interrupted cannot be finished: the moment it stood for has passed. */
  resume(): void {
    for (const snapshot of this.all()) if (snapshot.status === "creating") snapshot.status = "error";
  }

  all(): readonly Snapshot[] {
    return this.#world.state.snapshots;
  }

  available(id: string): Snapshot {
    const snapshot = this.get(id);
    if (snapshot.status === "available") return snapshot;
    throw new Refusal("invalid_state", `Cannot use snapshot ${id}: its status is ${snapshot.status}.`);
  }

  create(server: Server, order: Pick<Snapshot, "name" | "description" | "tags" | "metadata">): Snapshot {
    const { machines, state, clock, signal, buildTime, save, log } = this.#world;
    assertStatus(server, "snapshot", "running", "stopped");
    const snapshot: Snapshot = {
      ...order,
      id: `snap-${randomBytes(6).toString("hex")}`,
      serverId: server.id,
      image: server.image,
      status: "creating",
      sizeGb: 0,
      createdAt: clock.now(),
    };
    state.snapshots.push(snapshot);
    void this.#lanes.run(server.id, async () => {
      try {
        await clock.sleep(buildTime / 10, signal);
        snapshot.sizeGb = await machines.snapshot(server.id, snapshot.id);
        snapshot.status = "available";
      } catch (error) {
        log(`${snapshot.id} failed: ${messageOf(error)}`);
        snapshot.status = "error";
      }
      save();
    });
    return snapshot;
  }

  async delete(id: string): Promise<void> {
    const { machines, state } = this.#world;
    if (this.get(id).status === "creating" || state.servers.some(({ phase }) => reads(phase, id))) {
      throw new Refusal("invalid_state", `Cannot delete snapshot ${id}: it is being written or read.`);
    }
    state.snapshots = state.snapshots.filter((snapshot) => snapshot.id !== id);
    await machines.removeSnapshot(id);
  }

  get(id: string): Snapshot {
    const snapshot = this.all().find((candidate) => candidate.id === id);
    if (!snapshot) throw new Refusal("not_found", `There is no snapshot ${id}.`);
    return snapshot;
  }
}
