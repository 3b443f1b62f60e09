import { Label } from "../providers/labels.ts";
import type { Server, Snapshot } from "../providers/provider.ts";
import type { Backup } from "../store/vault.ts";
import { timestamp } from "../support/words.ts";
import type { Plan, Proposal } from "./change.ts";
import { identify } from "./observe.ts";
import type { Slept } from "./rest.ts";
import type { Scaled } from "./scale.ts";
import type { Applied } from "./up.ts";

// What scripts and programs are shown. Fields are only ever added, whatever happens to the types behind them.

export function viewServer(server: Server) {
  const { id, name, status, plan, region, ssh, createdAt } = server;
  const { pool } = identify(server);
  return { id, name, status, plan, region, pool, address: ssh?.address ?? null, createdAt: timestamp(createdAt) };
}

export function viewSnapshot(snapshot: Snapshot) {
  const { id, name, serverId, status, labels, sizeGb = null, createdAt } = snapshot;
  const kind = labels[Label.kind] ?? "manual";
  return { id, name, server: identify(snapshot).name, serverId, kind, status, sizeGb, createdAt: timestamp(createdAt) };
}

export function viewBackup({ id, instance, kind, release, openclaw, size, createdAt }: Backup) {
  return { id, instance, kind, release, openclaw, size, createdAt: timestamp(createdAt) };
}

export type SnapshotView = ReturnType<typeof viewSnapshot>;

export interface ChangeView {
  action: string;
  target: string;
  reason: string;
  /** The release that the target moves to, if it does. */
  release?: string | undefined;
}

type Viewed<T> = Omit<T, "changes"> & { changes: ChangeView[] };

export type PlanView = Viewed<Plan>;
export type ProposalView = Viewed<Proposal>;
export type AppliedView = Viewed<Applied>;
export type ScaledView = Viewed<Scaled>;
export type SleptView = Viewed<Slept>;

/** The rest of a change is the executor's business. */
export function viewChanges<T extends { changes: readonly ChangeView[] }>(result: T): Viewed<T> {
  const changes = result.changes.map(({ action, target, reason, release }) => ({
    action,
    target,
    reason,
    ...(release && { release }),
  }));
  return { ...result, changes };
}
