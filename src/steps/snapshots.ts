import { type Operation, recorded } from "../context/operation.ts";
import { generateKeyPair, keyToLabel } from "../host/keys.ts";
import type { Pending } from "../host/record.ts";
import { awaitsFirstContact, identify, type Placed } from "../model/instance.ts";
import { keysMark } from "../model/keys.ts";
import { labelsForSnapshot, marksOf, newLabels } from "../model/labels.ts";
import { expiredSnapshots, type SnapshotRetention } from "../policy/retention.ts";
import { displacedSnapshot, type RoomRequest } from "../policy/snapshot-room.ts";
import { need } from "../providers/capabilities.ts";
import type { Labels, Snapshot } from "../providers/provider.ts";
import { all } from "../support/settle.ts";
import { compactTimestamp } from "../support/words.ts";
import { connectAfterRestore, notSetUp } from "./boot.ts";
import { firstBootKeys } from "./keys.ts";
import { markServer } from "./labels.ts";

export interface SnapshotRequest extends RoomRequest {
  reason: string;
  name?: string | undefined;
  labels?: Labels;
}

/** Resolves once the snapshot is usable. */
export function takeSnapshot(op: Operation, instance: Placed, request: SnapshotRequest): Promise<Snapshot> {
  const { name, server } = instance;
  const { kind, reason } = request;
  const snapshots = need(op.provider, "snapshots");
  return recorded(op, { action: "snapshot", target: name, reason }, async () => {
    // Its labels do not say which host key is on the disk, so a restored copy could not be logged in to.
    if (awaitsFirstContact(server) && kind !== "final" && kind !== "forensic") throw notSetUp(name);
    op.report("step", name, "taking a snapshot");
    const keys = server.status === "running" ? await flushDisk(op, instance) : marksOf(server).keys;
    const labels = { ...labelsForSnapshot(server), ...request.labels, ...newLabels({ kind, keys }) };
    const stamp = compactTimestamp(op.clock.now());
    const spec = { name: request.name ?? `${name}-${kind}-${stamp}`, labels };
    return snapshots.create(server, { ...spec, makeRoom: () => makeRoom(op, name, request) }, op.signal);
  });
}

/** Gives the SSH keys that the disk admits, if they are known. A host that does not answer is all the more worth a snapshot. */
async function flushDisk({ connections, signal }: Operation, instance: Placed): Promise<string[] | null> {
  try {
    const host = await connections.open(instance, signal);
    await host.sync(signal);
    return keysMark(await host.logins(signal));
  } catch {
    signal.throwIfAborted();
    return null;
  }
}

async function makeRoom(op: Operation, instance: string, request: RoomRequest): Promise<boolean> {
  const listed = await need(op.provider, "snapshots").list(op.signal);
  const own = listed.filter((snapshot) => identify(snapshot).name === instance);
  const displaced = displacedSnapshot(own, request);
  if (!displaced) return false;
  await deleteSnapshot(op, displaced, `${displaced.name}: the account has no room for a newer one`);
  op.report("warning", instance, `The account is at its snapshot limit, so ${displaced.name} was deleted first.`);
  return true;
}

/** Replaces the disk and waits for the host. The caller has kept what the disk held, and puts the secrets right. */
export async function restoreDisk<T extends Placed>(op: Operation, instance: T, snapshot: Snapshot): Promise<T> {
  const { provider, signal } = op;
  op.report("step", instance.name, `restoring snapshot ${snapshot.name}`);
  // The host comes back with the snapshot's key or, if first boot runs again, with a new one-time key.
  const bootKey = generateKeyPair();
  const keys = { bootKey: keyToLabel(bootKey.publicKey), nextKey: marksOf(snapshot).hostKey ?? null };
  const labelled = await markServer(op, instance.server, { ...keys, powerCycle: op.clock.now() });
  const first = { bootKey, ...(await firstBootKeys(op)) };
  const server = await need(provider, "snapshots").restore(labelled, snapshot, first, signal);
  await op.connections.close(server);
  return connectAfterRestore(op, { ...instance, server });
}

export function snapshotsInUse(pending: readonly (Pending | undefined)[]): string[] {
  return pending.flatMap((change) => change?.snapshot?.id ?? []);
}

/** Applies a retention rule to these instances' snapshots. */
export async function pruneSnapshots(
  op: Operation,
  instances: readonly string[],
  rule: SnapshotRetention,
): Promise<void> {
  const theirs = (await op.provider.snapshots?.list(op.signal))?.filter((snapshot) =>
    instances.includes(identify(snapshot).name),
  );
  const reason = rule.keep > 0 ? `only the newest ${rule.keep} of its kind are kept` : "its instance is gone";
  await all(
    expiredSnapshots(theirs ?? [], rule).map((snapshot) => deleteSnapshot(op, snapshot, `${snapshot.name}: ${reason}`)),
  );
}

export function deleteSnapshot(op: Operation, snapshot: Snapshot, reason: string): Promise<void> {
  const target = marksOf(snapshot).instance ?? snapshot.serverId;
  return recorded(op, { action: "delete-snapshot", target, reason }, () =>
    need(op.provider, "snapshots").delete(snapshot, op.signal),
  );
}
