export interface MachineSpec {
  /** The cloud's server id, which is also cloud-init's instance id. */
  id: number;
  name: string;
  /** A stock image's name, or the id that was given to `snapshot`. */
  source: { image: string } | { snapshot: number };
  userData: string | undefined;
  /** The OpenSSH public keys that the metadata service offers for root. */
  sshKeys: string[];
  /** Set by a cloud that runs first boot again even on a disk that has had it under this id. */
  firstBoot?: boolean;
}

/** Inbound TCP or UDP that the public interface admits. `port` is "22" or "80-90". */
export interface FirewallRule {
  protocol: string;
  port: string | null;
  sources: string[];
}

/** What stands behind an emulator's servers. An action ends only when its call here has, and fails if that throws. */
export interface Machines {
  /** The public IPv4 address, asked once for each server, before `create`. */
  address(id: number): string;
  /** Makes the disk and leaves the machine off: `firewall`, `attach` and `start` follow. */
  create(spec: MachineSpec): Promise<void>;
  start(id: number): Promise<void>;
  /** `hard` is a power cut. A reboot is a stop and a start. */
  stop(id: number, how: "graceful" | "hard"): Promise<void>;
  /** Copies the disk, also of a running machine. The copy outlives the machine. */
  snapshot(id: number, snapshot: number): Promise<void>;
  deleteSnapshot(snapshot: number): Promise<void>;
  /** Replaces the disk of a stopped machine and leaves it off. The id and addresses stay. */
  rebuild(spec: MachineSpec): Promise<void>;
  /** Also of a running machine. */
  delete(id: number): Promise<void>;
  /** Replaces the rules. Undefined means no firewall, so everything is admitted. */
  firewall(id: number, rules: FirewallRule[] | undefined): Promise<void>;
  /** Gives the machine an address on a private network, or with undefined takes it away. */
  attach(id: number, address: string | undefined): Promise<void>;
  /** Ends the requests that a load balancer has open to the machine. */
  cutConnections?(id: number): void;
}

const nothing = async () => {};

/** Servers that exist only as records, at addresses of the range set aside for benchmarks. */
export const noMachines: Machines = {
  address: (id) => `198.18.${(id >> 8) & 255}.${id & 255}`,
  create: nothing,
  start: nothing,
  stop: nothing,
  snapshot: nothing,
  deleteSnapshot: nothing,
  rebuild: nothing,
  delete: nothing,
  firewall: nothing,
  attach: nothing,
};
