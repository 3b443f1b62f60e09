import type { LoadBalancer } from "../config/types.ts";
import type { KeyPair, SshTarget } from "../host/host.ts";

/** Keys and values are at most 63 characters of `a-z A-Z 0-9 - _ .`, alphanumeric at both ends: every cloud's subset. */
export type Labels = Readonly<Record<string, string>>;

export interface Server {
  id: string;
  name: string;
  /** `busy` is any passing state after the build: starting, stopping, resizing, restoring, deleting. */
  status: "building" | "running" | "stopped" | "busy" | "failed";
  plan: string;
  region: string;
  labels: Labels;
  createdAt: number;
  /** Undefined until the server has an address. Without `trust`, the host key comes from the labels. */
  ssh: (Omit<SshTarget, "trust"> & Partial<Pick<SshTarget, "trust">>) | undefined;
  /** Where a load balancer reaches it. */
  privateAddress: string | undefined;
}

export interface Snapshot {
  id: string;
  name: string;
  serverId: string;
  status: "pending" | "available" | "failed";
  labels: Labels;
  createdAt: number;
  sizeGb: number | undefined;
  /** Where it can be used without being copied first. Absent if that is everywhere. */
  regions?: string[];
}

export interface ServerSpec {
  name: string;
  region: string;
  plan: string;
  /** A stock image (undefined for the provider's default) or one of our snapshots. */
  source: { image: string | undefined } | { snapshot: Snapshot };
  labels: Labels;
  /** The OpenSSH public key that may log in. */
  loginKey: string;
  /** Further lines of `authorized_keys`, to be kept as they are. They travel in user-data. */
  otherKeys?: string[];
  /** The host key for first contact, delivered through user-data. */
  bootKey: KeyPair;
  userData: { text: string; variables: Record<string, string> } | undefined;
  /** The pool's load balancer, so that the server is born on its private network. */
  balancer?: string | undefined;
}

export interface Choice {
  plan: string;
  region: string;
}

export interface Lifecycle {
  readonly defaults: Choice;
  /** Throws what `create` would for a choice that is not on offer, or would not take this image or server's disk. */
  assertOffered?(
    order: Choice & ({ image: string | undefined } | { diskOf: Server }),
    signal: AbortSignal,
  ): Promise<void>;
  /** Throws `quota_exceeded` if the account may not have that many more servers. */
  assertRoom?(more: number, signal: AbortSignal): Promise<void>;
  /** What the provider says can be ordered now. An order may be refused all the same. */
  stock?(signal: AbortSignal): Promise<Choice[]>;
  /** The server as it is now, since a list can lag. Undefined if it is gone. */
  read(server: Server, signal: AbortSignal): Promise<Server | undefined>;
  /** Leaves exactly one server, even when a reply is lost. Throws `no_capacity` when the provider has no room. */
  create(spec: ServerSpec, signal: AbortSignal): Promise<Server>;
  /** Ends with the server running. Unless it is to grow the disk, it keeps its size, so it can be undone. */
  resize(server: Server, plan: string, signal: AbortSignal, options?: { growDisk: boolean }): Promise<Server>;
  /** Succeeds if the server is already gone. */
  delete(server: Server, signal: AbortSignal): Promise<void>;
  /** Merges into the server's labels; null removes one. The write is atomic: a reader sees all of the changes or none. */
  label(server: Server, changes: Record<string, string | null>, signal: AbortSignal): Promise<Server>;
}

/** Each succeeds if the server is already in the state asked for. */
export interface Power {
  start(server: Server, signal: AbortSignal): Promise<Server>;
  stop(server: Server, signal: AbortSignal): Promise<Server>;
  reboot(server: Server, signal: AbortSignal): Promise<Server>;
}

export interface SnapshotSpec {
  name: string;
  labels: Labels;
  /** Called once if the account has no room for another snapshot. It says whether it deleted one. */
  makeRoom?(): Promise<boolean>;
}

export interface Snapshots {
  /** Whether a restore of another server's snapshot runs first boot again. */
  readonly runsFirstBoot?: boolean;
  /** This fleet's snapshots, including those whose server is gone. */
  list(signal: AbortSignal): Promise<Snapshot[]>;
  /** Resolves once the snapshot is usable, and throws if it fails. Leaves exactly one, even when a reply is lost. */
  create(server: Server, spec: SnapshotSpec, signal: AbortSignal): Promise<Snapshot>;
  /** Throws what `restore` would for a disk or processor that does not suit the server. It changes nothing. */
  assertFits?(server: Server, snapshot: Snapshot, signal: AbortSignal): Promise<void>;
  /** Replaces the server's disk, and ends with it freshly booted. `bootKey` serves if first boot runs again. */
  restore(
    server: Server,
    snapshot: Snapshot,
    first: Pick<ServerSpec, "loginKey" | "otherKeys" | "bootKey">,
    signal: AbortSignal,
  ): Promise<Server>;
  /** Merges into the snapshot's labels, atomically; null removes one. */
  label(snapshot: Snapshot, changes: Record<string, string | null>, signal: AbortSignal): Promise<void>;
  /** Succeeds if the snapshot is already gone. */
  delete(snapshot: Snapshot, signal: AbortSignal): Promise<void>;
}

export interface Balancer {
  name: string;
  /** Where clients reach it, if the provider says. */
  url: string | undefined;
  /** The addresses that members see its traffic come from, if the provider says. */
  proxyAddresses: string[];
  /** `healthy` is undefined while the balancer has not decided, or if the provider does not say. */
  members: { serverId: string; healthy: boolean | undefined }[];
}

export interface Balancers {
  /** Undefined when there is no such load balancer. */
  get(name: string, signal: AbortSignal): Promise<Balancer | undefined>;
  /** Puts a server that predates the load balancer on its network, and gives it back with its `privateAddress`. */
  attach?(name: string, server: Server, signal: AbortSignal): Promise<Server>;
  /** Resolves once the member gets traffic. Succeeds if it is a member already. */
  add(name: string, server: Server, signal: AbortSignal): Promise<void>;
  /** Resolves once the member gets no new traffic. Succeeds if it is no member. */
  remove(name: string, server: Server, signal: AbortSignal): Promise<void>;
}

/** What the fleet's servers need around them. Undefined once there are no servers, so that all of it goes. */
export type SharedSpec =
  | {
      loginKey: string;
      /** Whether others create servers with keys of their own, which this one must not replace. */
      severalHolders?: boolean;
      sshRanges: string[];
      regions: string[];
      /** `regions` is where its members may be, if that is fewer places than the whole fleet. */
      balancers: (LoadBalancer & { region: string; regions?: string[] })[];
    }
  | undefined;

export interface SharedChange {
  action: "create" | "update" | "delete";
  kind: "network" | "firewall" | "ssh-key" | "load-balancer" | "address";
  name: string;
  reason: string;
}

/** Networks, firewalls, keys and load balancers, on a provider where Creel makes them. */
export interface Shared {
  /** Throws a usage error for a spec that it refuses, such as a public listener without TLS. */
  plan(spec: SharedSpec, signal: AbortSignal): Promise<SharedChange[]>;
  /** Creates and updates. Runs before servers are made. */
  ensure(spec: NonNullable<SharedSpec>, signal: AbortSignal): Promise<void>;
  /** Deletes what is ours and not in the spec. Runs after servers are removed. */
  prune(spec: SharedSpec, signal: AbortSignal, only?: (change: SharedChange) => boolean): Promise<void>;
}

/** For a provider whose servers are machines that `fleet.yaml` lists. */
export interface ListedHosts {
  /** The machine at `user@address:port`, as the server that this one has replaced in the list. */
  formerHost(server: Server, login: string): Promise<Server>;
}

/** Monthly prices and plan sizes. Undefined means not known, never free. */
export interface Catalog {
  currency: string;
  server(plan: string, region: string): number | undefined;
  snapshot(sizeGb: number | undefined): number | undefined;
  loadBalancer(region: string): number | undefined;
  memoryGb(plan: string): number | undefined;
}

export interface Finding {
  level: "ok" | "warning" | "error";
  message: string;
  hint?: string;
}

/**
 * Where one fleet's servers come from. It sees and touches only what carries that fleet's ownership label.
 * A write resolves when its effect is complete, not when it is accepted. An absent part is a capability it lacks.
 */
export interface Provider extends AsyncDisposable {
  readonly type: string;
  readonly lifecycle?: Lifecycle;
  readonly power?: Power;
  readonly snapshots?: Snapshots;
  readonly balancers?: Balancers;
  readonly shared?: Shared;
  readonly hosts?: ListedHosts;

  /** Costs one call a page. It may be a few seconds old, but it always reflects this provider's own writes. */
  servers(signal: AbortSignal): Promise<Server[]>;
  /** Waits out `building` and `busy`. All waiters share one poll. Undefined if the server is gone by then. */
  settled(server: Server, signal: AbortSignal): Promise<Server | undefined>;
  catalog(signal: AbortSignal): Promise<Catalog>;
  /** For `creel doctor`: whether the endpoint and credentials work, and if not, why. It changes nothing. */
  diagnose(signal: AbortSignal): Promise<Finding[]>;
}
