import type { Cost } from "../policy/budget.ts";
import type { SharedChange } from "../providers/provider.ts";

/** One step towards the declared fleet. It is plain data. */
export type Change = { target: string; reason: string } & (
  | { action: `${SharedChange["action"]}-${SharedChange["kind"]}` }
  | { action: "recover" }
  | { action: "create"; pool: string; plans: string[]; regions: string[] }
  /** A server that exists but has never served. */
  | { action: "provision" }
  | { action: "start" }
  | { action: "wake"; createsServer?: boolean }
  /** A `patient` sleep waits for running turns. Any other gives way to them, and to a wake that is near. */
  | { action: "sleep"; how: "stop" | "hibernate"; patient: boolean; wakeAt?: number | undefined }
  | { action: "prepare" }
  | { action: "secrets" }
  /** A disk that has grown rules out smaller plans for good. */
  | { action: "resize"; plans: string[]; growDisk?: boolean }
  | { action: "restart" }
  | { action: "deploy"; release: string; restart: boolean; setsDataAside: boolean }
  /** Tells a sleeping instance which release to wake up to. */
  | { action: "defer"; release: string }
  | { action: "join"; balancer: string }
  /** `server` singles out one of two servers with the same name. */
  | { action: "remove"; keepCopy: boolean; server?: string }
);

export type ChangeOf<A extends Change["action"]> = Extract<Change, { action: A }>;

export function only<A extends Change["action"]>(changes: readonly Change[], ...actions: A[]): ChangeOf<A>[] {
  return changes.filter((change): change is ChangeOf<A> => actions.some((action) => action === change.action));
}

export interface Plan {
  changes: Change[];
  /** What Creel will not mend by itself. */
  warnings: string[];
  /** Instances that are declared and cannot be looked at, so that nothing is known to be right about them. */
  unreachable: string[];
  /** A month's cost before and after the changes. */
  cost: { now: Cost; after: Cost };
}

export const BY_HAND = "asked for by hand";

const GRAVE = [
  "create",
  "resize",
  "remove",
  "restore",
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
  cost?: Plan["cost"];
}

/** Is shown every proposal. It resolves if that may go ahead, and throws if not. */
export type Consent = (proposal: Proposal) => Promise<void>;
