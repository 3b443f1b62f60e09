import { generateKeyPair, keyToLabel } from "../host/keys.ts";
import type { Pending } from "../host/record.ts";
import { expiredSnapshots, type SnapshotKind, type SnapshotRetention } from "../policy/retention.ts";
import { need } from "../providers/capabilities.ts";
import { Label } from "../providers/labels.ts";
import type { Labels, Snapshot } from "../providers/provider.ts";
import { all } from "../support/settle.ts";
import { compactTimestamp } from "../support/words.ts";
import { awaitsFirstContact, meet, notSetUp } from "./boot.ts";
import { type Operation, recorded } from "./operation.ts";
import type { Placed } from "./world.ts";

/** What a snapshot must remember of its server's labels to be restored, or to become a server again. */
const INHERITED: readonly string[] = [
  Label.fleet,
  Label.format,
  Label.pool,
  Label.instance,
  Label.origin,
  Label.hostKey,
  Label.rotatedAt,
  Label.tokenRotatedAt,
];

export interface SnapshotRequest {
  kind: SnapshotKind;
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
    if (server.status === "running") {
      // A host that does not answer is all the more worth a snapshot.
      await op.connections
        .open(instance, op.signal)
        .then((host) => host.sync(op.signal))
        .catch(() => op.signal.throwIfAborted());
    }
    const inherited = Object.entries(server.labels).filter(([key]) => INHERITED.includes(key));
    const labels = { ...Object.fromEntries(inherited), ...request.labels, [Label.kind]: kind };
    const stamp = compactTimestamp(op.clock.now());
    return snapshots.create(server, { name: request.name ?? `${name}-${kind}-${stamp}`, labels }, op.signal);
  });
}

/** Replaces the disk and waits for the host. The caller has kept what the disk held, and puts the secrets right. */
export async function restoreDisk<T extends Placed>(op: Operation, instance: T, snapshot: Snapshot): Promise<T> {
  const { provider, signal } = op;
  op.report("step", instance.name, `restoring snapshot ${snapshot.name}`);
  // The host comes back with the snapshot's key or, if first boot runs again, with a new one-time key.
  const bootKey = generateKeyPair();
  const keys = {
    [Label.bootKey]: keyToLabel(bootKey.publicKey),
    [Label.nextKey]: snapshot.labels[Label.hostKey] ?? null,
  };
  const labelled = await need(provider, "lifecycle").label(instance.server, keys, signal);
  const first = { bootKey, loginKey: await op.loginKey() };
  const server = await need(provider, "snapshots").restore(labelled, snapshot, first, signal);
  await op.connections.close(server);
  return meet(op, { ...instance, server });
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
  const theirs = (await op.provider.snapshots?.list(op.signal))?.filter(({ labels }) =>
    instances.includes(labels[Label.instance] ?? ""),
  );
  const reason = rule.keep > 0 ? `only the newest ${rule.keep} of its kind are kept` : "its instance is gone";
  await all(expiredSnapshots(theirs ?? [], rule).map((snapshot) => deleteSnapshot(op, snapshot, reason)));
}

export function deleteSnapshot(op: Operation, snapshot: Snapshot, reason: string): Promise<void> {
  const target = snapshot.labels[Label.instance] ?? snapshot.serverId;
  return recorded(op, { action: "delete-snapshot", target, reason: `${snapshot.name}: ${reason}` }, () =>
    need(op.provider, "snapshots").delete(snapshot, op.signal),
  );
}
