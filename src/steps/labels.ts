import type { Operation } from "../context/operation.ts";
import type { HostState } from "../host/host.ts";
import { type Instance, identify, type Listed, type Placed, releasesOf, standsForServer } from "../model/instance.ts";
import { keysMark } from "../model/keys.ts";
import {
  AWAKE,
  encodeFingerprints,
  encodeMarks,
  encodePaired,
  type LabelChanges,
  type MarkChanges,
  marksOf,
} from "../model/labels.ts";
import { fingerprintsOfDisk, missedRotation, tokenMark } from "../model/secrets.ts";
import { LABELS_COLLECTION, parseStoredLabels, STORED_LABELS_FORMAT } from "../observe/stored-labels.ts";
import { need } from "../providers/capabilities.ts";
import type { Server, Snapshot } from "../providers/provider.ts";
import { mergeLabels } from "../support/labels.ts";
import { recordSpent } from "./usage.ts";

/** Changes a server's marks in one atomic write, and gives the server with them. */
export function markServer(
  op: Operation,
  server: Server,
  changes: MarkChanges,
  more: LabelChanges = {},
): Promise<Server> {
  return need(op.provider, "lifecycle").label(server, { ...labelChanges(server, changes), ...more }, op.signal);
}

export function markSnapshot(op: Operation, snapshot: Snapshot, changes: MarkChanges): Promise<void> {
  return need(op.provider, "snapshots").label(snapshot, labelChanges(snapshot, changes), op.signal);
}

/** The list of who is paired goes when the sleep ends. */
function labelChanges(resource: Server | Snapshot, changes: MarkChanges): LabelChanges {
  return { ...encodeMarks(changes), ...(changes.asleep === null && encodePaired(resource)) };
}

/** Changes the labels of an instance's server or, while it has none, of the snapshot that stands for it. */
export async function relabel(op: Operation, instance: Listed, changes: LabelChanges): Promise<void> {
  const { provider, store, signal } = op;
  if (!instance.server) await need(provider, "snapshots").label(instance.snapshot, changes, signal);
  else if (provider.lifecycle) await provider.lifecycle.label(instance.server, changes, signal);
  else {
    await store.update(LABELS_COLLECTION, instance.server.name, (document) => ({
      format: STORED_LABELS_FORMAT,
      labels: mergeLabels(parseStoredLabels(instance.name, document), changes),
    }));
  }
}

/**
 * Takes marks of sleep off. A snapshot goes first: one that is still marked would be taken for the instance if the
 * server were ever lost.
 */
export async function unmark(op: Operation, { name, server }: Placed, changes: MarkChanges): Promise<void> {
  if (!Object.keys(changes).some((key) => key in marksOf(server))) return;
  for (const snapshot of await sleepSnapshots(op, name)) await markSnapshot(op, snapshot, AWAKE);
  await markServer(op, server, changes);
}

export async function sleepSnapshots({ provider, signal }: Operation, instance: string): Promise<Snapshot[]> {
  const snapshots = (await provider.snapshots?.list(signal)) ?? [];
  return snapshots.filter((snapshot) => standsForServer(snapshot) && identify(snapshot).name === instance);
}

/** Puts into labels what others must know of a disk while its host cannot be asked. */
export async function markBeforePowerOff(
  op: Operation,
  instance: Instance,
  host: HostState,
  more: MarkChanges = {},
): Promise<Server> {
  const { pool, server } = instance;
  const marks = marksOf(server);
  const spent = host.service === "running" ? await recordSpent(op, instance) : undefined;
  // One that never finished waking still owes its pool's release.
  const { current = null, previous = null } = releasesOf({ marks, host });
  const { verified, earlier } = host.record;
  const newestFirst = [verified?.release ?? [], earlier].flat().filter((id) => host.releases.includes(id));
  const releases = newestFirst.length > 0 ? newestFirst : null;
  const secrets = missedRotation(marks, host) ? {} : host.secrets;
  const fingerprints = encodeFingerprints(fingerprintsOfDisk(pool, secrets), marks.rotatedAt ?? 0);
  return markServer(
    op,
    server,
    {
      ...more,
      spent,
      release: current,
      previous,
      releases,
      token: tokenMark(host) ?? null,
      keys: keysMark(host.logins),
    },
    fingerprints,
  );
}
