import { join } from "node:path";
import type { Machines } from "../cloud/backend.ts";
import type { FirstBoot } from "../cloud/state.ts";
import { copyTree, removeTree, sizeInGb } from "./disk.ts";
import { Machine, type Site } from "./machine.ts";
import { claimBlock } from "./ports.ts";
import { endProcesses, whileFrozen } from "./processes.ts";
import { providePrograms } from "./programs.ts";

/** Servers as folders and processes on this machine. */
export class LocalMachines implements Machines, AsyncDisposable {
  readonly #dir: string;
  readonly #site: Site;
  readonly #machines = new Map<string, Machine>();

  private constructor(dir: string, site: Site) {
    this.#dir = dir;
    this.#site = site;
  }

  /** First ends whatever a killed daemon left running in this folder. */
  static async open(dir: string, site: Site): Promise<LocalMachines> {
    await endProcesses(join(dir, "servers"), site.grace);
    const PATH = await providePrograms(join(dir, "bin"), site.env.PATH);
    return new LocalMachines(dir, { ...site, env: { ...site.env, PATH } });
  }

  get(id: string): Machine {
    const machine = this.#machines.get(id);
    if (!machine) throw new Error(`No machine is reserved for ${id}.`);
    return machine;
  }

  /** Plans and regions are only names here, so the one thing that can run out is ports. */
  admit(): void {}

  async reserve(id: string, sshPort?: number): Promise<number> {
    const ports = await claimBlock(sshPort);
    this.#machines.set(id, new Machine(join(this.#dir, "servers", id), ports, this.#site));
    return ports.ssh;
  }

  build(id: string, firstBoot: FirstBoot): Promise<void> {
    return this.get(id).build(firstBoot, firstBoot.snapshotId && this.#snapshotPath(firstBoot.snapshotId));
  }

  boot(id: string): Promise<void> {
    return this.get(id).boot();
  }

  halt(id: string): Promise<void> {
    return this.get(id).halt();
  }

  async remove(id: string): Promise<void> {
    const { folder, ports } = this.get(id);
    await removeTree(folder);
    ports.release();
    this.#machines.delete(id);
  }

  async snapshot(id: string, snapshotId: string): Promise<number> {
    const { folder, disk } = this.get(id);
    await whileFrozen(folder, () => copyTree(disk.root, this.#snapshotPath(snapshotId)));
    return sizeInGb(this.#snapshotPath(snapshotId));
  }

  restore(id: string, snapshotId: string): Promise<void> {
    return copyTree(this.#snapshotPath(snapshotId), this.get(id).disk.root);
  }

  async removeSnapshot(snapshotId: string): Promise<void> {
    await removeTree(this.#snapshotPath(snapshotId));
    await removeTree(`${this.#snapshotPath(snapshotId)}.partial`);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([...this.#machines.values()].map((machine) => machine.halt()));
    for (const { ports } of this.#machines.values()) ports.release();
  }

  #snapshotPath(snapshotId: string): string {
    return join(this.#dir, "snapshots", snapshotId);
  }
}
