import type { LabelChanges } from "../model/labels.ts";
import type { Resumed } from "../plugin/spend.ts";
import type { Cost } from "../policy/budget.ts";
import type { SnapshotKind } from "../policy/retention.ts";
import type { SharedChange } from "../providers/provider.ts";
import type { Backup } from "../store/vault.ts";
import type { Placement } from "./placement.ts";

/** Brings an instance into service. With `rejoins`, it enters its load balancer even though a person took it out. */
interface Arriving {
  rejoins?: boolean | undefined;
}

/** The failure of an `optional` copy is only a warning. */
interface Copying {
  optional?: boolean;
}

export interface SleepOptions {
  /** A patient sleep waits for running turns. Any other gives way to them, and to a wake that is near. */
  patient: boolean;
  /** Gives way unless the gateway has been idle for this long. */
  idleFor?: number | undefined;
  /** When its pool's `idle.wakeAt` next comes, and a digest of that setting. Without one, only a job or a person wakes it. */
  timetable?: { digest: string; wakeAt: number | undefined } | undefined;
}

/** One change to one instance or shared resource. It is plain data. */
export type Step = { target: string; reason: string } & (
  | { action: `${SharedChange["action"]}-${SharedChange["kind"]}` }
  /** Settles what a Creel that died left: a pending change, a restore before first contact, or a rotation's labels. */
  | { action: "recover"; how: "finish" | "undo" | "connect" }
  /** Replaces the secrets that such a restore has brought back. */
  | { action: "recover"; how: "secrets" }
  | { action: "recover"; how: "label"; labels: LabelChanges }
  /** Removes a `server` that an interrupted move has left, or had built and not switched to. */
  | { action: "recover"; how: "remove"; server: string }
  | { action: "create"; pool: string; plans: string[]; regions: string[] }
  /** `provision` is for a server that exists but has never served. */
  | ({ action: "provision" | "start" } & Arriving)
  | ({ action: "wake"; createsServer: boolean } & Arriving)
  | ({ action: "sleep"; how: "stop" | "hibernate" } & SleepOptions)
  | { action: "stop" | "reboot" | "prepare" | "keys" | "secrets" | "prune" | "prune-set-aside" }
  /** A disk that has grown rules out smaller plans for good. */
  | { action: "resize"; plans: string[]; growDisk?: boolean | undefined }
  /** An `offline` restart asks nothing of the provider, so the instance stays in its load balancer. A `frozen` gateway is killed. */
  | { action: "restart"; offline?: boolean; frozen?: boolean }
  /** The request's own `whileDown` runs while the gateway is stopped. */
  | { action: "drain" | "repair" }
  | { action: "deploy"; release: string; restart: boolean; setsDataAside: boolean }
  /** Tells a sleeping or stopped instance which release to start on. */
  | { action: "defer"; release: string }
  | { action: "rotate"; secrets: string[] }
  /** `stopsGateway` is for one that does not keep to its pause. */
  | { action: "pause"; until: number; stopsGateway?: boolean | undefined }
  | { action: "resume"; grant?: Resumed | undefined }
  /** Gives a host the model limits that its labels and `fleet.yaml` call for. */
  | { action: "limit" }
  | { action: "join"; balancer: string }
  /** With `lasting`, it stays out until a person puts it back. */
  | { action: "leave"; balancer: string; lasting: boolean }
  /** One with a `price` is held to the budget. */
  | ({ action: "snapshot"; kind: SnapshotKind; name?: string | undefined; keep?: number; price?: number } & Copying)
  | ({ action: "backup"; kind: Backup["kind"]; keep?: number } & Copying)
  | { action: "restore"; snapshot: string; keepCopy: boolean }
  | { action: "restore"; backup: string }
  /** Gives an instance a new server, or brings it from the host `from` to the one that is listed for it. */
  | ({ action: "move" } & (Placement | { from: string }))
  /** A preview has the files and secrets of the instance that it is `like`, and the memory in its `backup`. */
  | ({ action: "preview"; pool: string; like: string; backup: string | undefined; ttl: number } & Placement)
  | { action: "remove-preview"; server: string }
  /** The request's own `adopted` gives the state. */
  | { action: "adopt" }
  /** Its target is the snapshot's id. */
  | { action: "delete-snapshot" }
  /** `server` singles out one of two servers with the same name. */
  | { action: "remove"; keepCopy: boolean; server?: string }
);

export type StepOf<A extends Step["action"]> = Step & { action: A };

export function only<A extends Step["action"]>(steps: readonly Step[], ...actions: A[]): StepOf<A>[] {
  return steps.filter((step): step is StepOf<A> => actions.some((action) => action === step.action));
}

/** A month's cost before and after some steps. */
export interface CostChange {
  now: Cost;
  after: Cost;
}

export const BY_HAND = "asked for by hand";

const GRAVE = [
  "create",
  "resize",
  "remove",
  "restore",
  "move",
  "preview",
  "adopt",
  "delete-snapshot",
  "create-load-balancer",
  "delete-load-balancer",
];

/** Whether a change spends money or destroys data, and so needs a person's consent. */
export function needsConsent(change: Proposal["changes"][number]): boolean {
  if ("setsDataAside" in change) return change.setsDataAside === true;
  if ("createsServer" in change) return change.createsServer === true;
  return GRAVE.includes(change.action);
}

/** What a person is asked to agree to. */
export interface Proposal {
  changes: { action: string; target: string; reason: string }[];
  warnings?: string[];
  cost?: CostChange | undefined;
}

/** Is shown every proposal. It resolves if that may go ahead, and throws if not. */
export type Consent = (proposal: Proposal) => Promise<void>;

/** For a caller that has asked already, or has nobody to ask. */
export const agreed: Consent = async () => {};

export function buildsShared({ action }: Step): boolean {
  return /^(create|update)-/.test(action);
}

export function deletesShared({ action }: Step): boolean {
  return action.startsWith("delete-") && action !== "delete-snapshot";
}
