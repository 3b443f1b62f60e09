import type { Clock } from "../../support/clock.ts";
import type { FirstBoot, Pool, State } from "./state.ts";

/** The machines behind the cloud. Every step may be repeated, and a server sees one step at a time. */
export interface Machines {
  /** Refuses with `no_capacity` when there is no room for this plan. */
  admit(order: { region: string; plan: string }): void;
  /** Holds ports for a server until it is removed, the same as before if they are free. Gives its SSH port. */
  reserve(id: string, sshPort?: number): Promise<number>;
  /** Makes the disk and applies the user-data. */
  build(id: string, firstBoot: FirstBoot): Promise<void>;
  boot(id: string): Promise<void>;
  halt(id: string): Promise<void>;
  remove(id: string): Promise<void>;
  /** Gives the size of the copy in GB. */
  snapshot(id: string, snapshotId: string): Promise<number>;
  restore(id: string, snapshotId: string): Promise<void>;
  removeSnapshot(snapshotId: string): Promise<void>;
}

export interface Balancer {
  readonly port: number;
  readonly proxyAddresses: string[];
  /** Sends new requests to these members only, and checks the new ones at once. */
  route(members: Pool["members"]): void;
  /** Null until the first check has ended. */
  healthy(serverId: string): boolean | null;
}

export interface Backend {
  machines: Machines;
  openBalancer(port: number | undefined, onRequest: (serverId: string) => void): Promise<Balancer>;
}

/** What the parts of the cloud share. */
export interface World extends Backend {
  state: State;
  save(): void;
  clock: Clock;
  /** Aborts when the sandbox closes. */
  signal: AbortSignal;
  /** How long a build takes at least. Other changes take a tenth of it. */
  buildTime: number;
  log(line: string): void;
}
