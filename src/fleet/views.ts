import { Label } from "../providers/labels.ts";
import type { Server, Snapshot } from "../providers/provider.ts";
import type { Backup } from "../store/vault.ts";
import { timestamp } from "../support/words.ts";
import { identify } from "./observe.ts";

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
