import { identify } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import type { Preview } from "../model/previews.ts";
import type { Proposal } from "../plan/step.ts";
import type { Server, Snapshot } from "../providers/provider.ts";
import type { Backup } from "../store/vault.ts";
import { timestamp } from "../support/words.ts";

// What scripts and programs are shown. Fields are only ever added, whatever happens to the types behind them.

export function viewServer(server: Server) {
  const { id, name, status, plan, region, ssh, createdAt } = server;
  const { pool } = identify(server);
  return { id, name, status, plan, region, pool, address: ssh?.address ?? null, createdAt: timestamp(createdAt) };
}

export function viewSnapshot(snapshot: Snapshot) {
  const { id, name, serverId, status, sizeGb = null, createdAt } = snapshot;
  const { kind = "manual" } = marksOf(snapshot);
  return { id, name, server: identify(snapshot).name, serverId, kind, status, sizeGb, createdAt: timestamp(createdAt) };
}

export function viewBackup(backup: Backup) {
  const { id, instance, kind, release, openclaw, size, createdAt, leftOut = null, provenAt } = backup;
  const times = { createdAt: timestamp(createdAt), provenAt: provenAt === undefined ? null : timestamp(provenAt) };
  return { id, instance, kind, release, openclaw, size, ...times, leftOut };
}

export type SnapshotView = ReturnType<typeof viewSnapshot>;

export interface ChangeView {
  action: string;
  target: string;
  reason: string;
  /** The release that the target moves to, if it does. */
  release?: string | undefined;
}

export type Viewed<T> = Omit<T, "changes"> & { changes: ChangeView[] };

export type ProposalView = Viewed<Proposal>;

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

export function viewPreview({ name, pool, from, release, expiresAt }: Preview) {
  return { name, pool, from: from ?? null, release: release ?? null, expiresAt: timestamp(expiresAt) };
}
