import type { Operation } from "../context/operation.ts";
import { execute } from "../engine/execute.ts";
import { unplanned } from "../engine/perform.ts";
import { holdsForeignSecrets } from "../engine/restore.ts";
import { identify, isRunning, neverContacted, standsForServer } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import { NOTHING_LISTED, poolNamed } from "../model/observation.ts";
import { poolSecrets } from "../model/secrets.ts";
import { declared, selectInstance, unknown } from "../model/select.ts";
import { list, observe } from "../observe/observe.ts";
import { BY_HAND, type Consent, type Step } from "../plan/step.ts";
import { expiredSnapshots, forensicPastRetention, ROUTINE_KINDS } from "../policy/retention.ts";
import { need } from "../providers/capabilities.ts";
import type { Snapshot } from "../providers/provider.ts";
import { notSetUp } from "../steps/boot.ts";
import { currentValues } from "../steps/secrets.ts";
import { snapshotsInUse } from "../steps/snapshots.ts";
import { usageError } from "../support/errors.ts";
import { timestamp } from "../support/words.ts";
import { changeInstance } from "./one-instance.ts";

/** This fleet's snapshots, oldest first, or one instance's. Its server need not exist any more. */
export async function listSnapshots(op: Operation, word?: string): Promise<Snapshot[]> {
  need(op.provider, "snapshots");
  const { snapshots, instances } = await list(op);
  const sorted = snapshots.toSorted((a, b) => a.createdAt - b.createdAt);
  if (word === undefined) return sorted;
  const gone = [...new Set(snapshots.map((snapshot) => identify(snapshot).name))]
    .filter((name) => !instances.some((instance) => instance.name === name))
    .map((name) => ({ name, server: undefined }));
  const { name } = selectInstance([...instances, ...gone], word);
  return sorted.filter((snapshot) => identify(snapshot).name === name);
}

export async function createSnapshot(op: Operation, consent: Consent, word: string, name?: string): Promise<Snapshot> {
  need(op.provider, "snapshots");
  const listing = await list(op);
  const instance = selectInstance(listing.instances, word);
  if (!instance.server)
    throw usageError(
      "no_server",
      `${instance.name} is hibernating in a snapshot already.`,
      "See `creel snapshot list`.",
    );
  // A snapshot changes nothing on its server, so it takes no lock, and can be had during any other change.
  const {
    snapshots: [snapshot],
  } = await execute(op, consent, {
    scope: { listing: { ...listing, instances: [instance] }, instances: [] },
    recover: false,
    edit: () => ({ tasks: [{ action: "snapshot", target: instance.name, kind: "manual", name, reason: BY_HAND }] }),
  });
  if (!snapshot) throw unplanned(instance.name);
  return snapshot;
}

/** Finds a snapshot by its id, or by a name that only it has. */
function selectSnapshot(snapshots: readonly Snapshot[], word: string): Snapshot {
  const byId = snapshots.filter(({ id }) => id === word);
  const [only, ...others] = byId.length > 0 ? byId : snapshots.filter(({ name }) => name === word);
  if (!only)
    throw unknown(
      "snapshot",
      word,
      snapshots.map(({ id }) => id),
      "Take one with `creel snapshot create`.",
    );
  if (others.length === 0) return only;
  throw usageError(
    "ambiguous_snapshot",
    `Several snapshots are named ${JSON.stringify(word)}.`,
    "Give its id, from `creel snapshot list`.",
  );
}

/** Puts a server's disk back as it was, except for its secrets, which stay current. Gives the copy of what it replaced. */
export async function restoreSnapshot(
  op: Operation,
  consent: Consent,
  request: { server: string; snapshot: string; keepCopy: boolean },
): Promise<{ restored: Snapshot; forensic: Snapshot | undefined }> {
  need(op.provider, "lifecycle");
  const { keepCopy } = request;
  const { promise: chosen, resolve } = Promise.withResolvers<Snapshot>();
  const {
    snapshots: [forensic],
  } = await changeInstance(op, consent, request.server, async (instance, found) => {
    const { name, pool, server } = declared(op, instance);
    if (neverContacted(server)) throw notSetUp(name);
    const own = found.snapshots.filter((snapshot) => identify(snapshot).name === name);
    const restored = selectSnapshot(
      own.some((snapshot) => snapshot.name === request.snapshot) ? own : found.snapshots,
      request.snapshot,
    );
    if (restored.status !== "available") {
      throw usageError(
        "snapshot_unusable",
        `Snapshot ${restored.id} is ${restored.status}.`,
        "Choose another from `creel snapshot list`.",
      );
    }
    await op.provider.snapshots?.assertFits?.(server, restored, op.signal);
    const outdated = (marksOf(restored).rotatedAt ?? 0) < (instance.marks.rotatedAt ?? 0);
    if ((outdated || holdsForeignSecrets(instance, restored)) && !isRunning(instance)) {
      await currentValues(op, { name, pool, resource: server }, Object.keys(pool.secrets), poolSecrets(found, pool));
    }
    resolve(restored);
    const fate = keepCopy ? "is kept in a forensic snapshot" : "is lost";
    const reason = `snapshot ${restored.name}; what it stored since ${timestamp(restored.createdAt)} ${fate}`;
    return { tasks: [{ action: "restore", target: name, snapshot: restored.id, keepCopy, reason }] };
  });
  return { restored: await chosen, forensic };
}

export async function removeSnapshot(
  op: Operation,
  consent: Consent,
  word: string,
  server?: string,
): Promise<Snapshot> {
  const snapshot = selectSnapshot(await listSnapshots(op, server), word);
  const { name } = identify(snapshot);
  if (standsForServer(snapshot)) {
    throw usageError(
      "snapshot_in_use",
      `${name} is hibernating in snapshot ${snapshot.id}.`,
      `Wake it first: \`creel wake ${name}\`.`,
    );
  }
  await removeSnapshots(op, consent, [snapshot], BY_HAND);
  return snapshot;
}

/** Deletes routine snapshots beyond the newest `keep`, and forensic ones past `retention`. It spares those in use. */
export async function pruneByHand(
  op: Operation,
  consent: Consent,
  options: { server?: string | undefined; keep?: number | undefined },
): Promise<Snapshot[]> {
  const snapshots = await listSnapshots(op, options.server);
  const { instances } = await observe(op);
  const inUse = snapshotsInUse(instances.filter(isRunning).map(({ host }) => host.record.pending));
  const expired = [...Map.groupBy(snapshots, (snapshot) => identify(snapshot).pool)].flatMap(([pool, taken]) => {
    const keep = options.keep ?? poolNamed(op.config, pool)?.deploy.keepSnapshots ?? 1;
    return expiredSnapshots(taken, { kinds: ROUTINE_KINDS, keep, inUse });
  });
  expired.push(...forensicPastRetention(snapshots, instances, op.config.retention.forensic, op.clock.now()));
  if (expired.length > 0) await removeSnapshots(op, consent, expired, "past its retention");
  return expired;
}

export async function removeSnapshots(
  op: Operation,
  consent: Consent,
  snapshots: Snapshot[],
  why: string,
): Promise<void> {
  const tasks = snapshots.map(
    ({ id, name }): Step => ({ action: "delete-snapshot", target: id, reason: `${name}: ${why}` }),
  );
  const listing = { ...NOTHING_LISTED, snapshots };
  await execute(op, consent, { scope: { listing }, edit: () => ({ tasks }) });
}
