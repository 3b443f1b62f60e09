import type { MachineSpec, Machines } from "../machines.ts";
import { Container, type Disk } from "./container.ts";
import { stockImage } from "./image.ts";
import type { Lab } from "./lab.ts";

/** For `lacks`. */
export const NEEDS = ["root", "debootstrap", "systemd-nspawn", "ip", "nft", "unshare", "nsenter", "ssh"];

export type LabMachines = Awaited<ReturnType<typeof labMachines>>;

/** Containers as the servers behind a cloud's emulator. Every image is the same Debian, under its `extras` if any. */
export async function labMachines(lab: Lab, extras: Record<string, string> = {}) {
  const stock = await stockImage();
  const containers = new Map<number, Container>();
  const snapshots = new Map<number, Disk>();

  function found<T>(things: Map<number, T>, id: number) {
    const thing = things.get(id);
    if (!thing) throw new Error(`The lab has no machine or snapshot ${id}.`);
    return thing;
  }
  const get = (id: number) => found(containers, id);
  const image = (name: string) => (extras[name] ? [extras[name], stock] : [stock]);
  const install = (spec: MachineSpec) =>
    get(spec.id).install(
      "image" in spec.source ? image(spec.source.image) : found(snapshots, spec.source.snapshot),
      spec,
    );

  const machines: Machines = {
    /** The lowest free one, so that a deleted server's address is recycled at once. */
    address(id) {
      const taken = new Set([...containers.values()].map(({ address }) => address));
      let last = 10;
      while (taken.has(`192.0.2.${last}`)) last++;
      containers.set(id, new Container(lab, id, `192.0.2.${last}`));
      return get(id).address;
    },
    async create(spec) {
      await get(spec.id).plugIn();
      await install(spec);
    },
    rebuild: install,
    start: (id) => get(id).start(),
    stop: (id, how) => get(id).stop(how),
    firewall: (id, rules) => get(id).firewall(rules),
    attach: (id, address) => get(id).attach(address),
    async snapshot(id, snapshot) {
      snapshots.set(snapshot, await get(id).copyDisk());
    },
    /** Its layers stay until the lab closes, because other disks may rest on them. */
    async deleteSnapshot(snapshot) {
      snapshots.delete(snapshot);
    },
    async delete(id) {
      await get(id).remove();
      containers.delete(id);
    },
  };

  /** A booted machine that no provider knows of. */
  async function boot(spec: Pick<MachineSpec, "id" | "name"> & Partial<MachineSpec>) {
    machines.address(spec.id);
    await machines.create({ source: { image: "debian" }, userData: undefined, sshKeys: [], ...spec });
    await machines.start(spec.id);
    await get(spec.id).booted();
    return get(spec.id);
  }

  return { ...machines, get, boot };
}
