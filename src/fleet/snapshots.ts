import { expiredSnapshots, ROUTINE_KINDS } from "../policy/retention.ts";
import { need } from "../providers/capabilities.ts";
import { Label } from "../providers/labels.ts";
import type { Snapshot } from "../providers/provider.ts";
import { notSetUp } from "../rollout/boot.ts";
import { Journal } from "../rollout/journal.ts";
import { hostOf, type Operation, recorded } from "../rollout/operation.ts";
import { missedRotation, readDeclared, rotatedAt, rotationLabels } from "../rollout/secrets.ts";
import { deleteSnapshot, restoreDisk, snapshotsInUse, takeSnapshot } from "../rollout/snapshots.ts";
import { usageError } from "../support/errors.ts";
import { all } from "../support/settle.ts";
import { timestamp } from "../support/words.ts";
import { BY_HAND, type Consent } from "./change.ts";
import { commission } from "./commission.ts";
import { isRunning, poolNamed } from "./observation.ts";
import { identify, list, observe, standsForServer } from "./observe.ts";
import { neverMet } from "./planner.ts";
import { lastCopy, vacate } from "./remove.ts";
import { claim } from "./request.ts";
import { declared, selectInstance, unknown } from "./select.ts";
import { standardOf } from "./standard.ts";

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

export async function createSnapshot(op: Operation, word: string, name?: string): Promise<Snapshot> {
  need(op.provider, "snapshots");
  const { server, ...instance } = selectInstance((await list(op)).instances, word);
  if (!server)
    throw usageError(
      "no_server",
      `${instance.name} is hibernating in a snapshot already.`,
      "See `creel snapshot list`.",
    );
  const snapshot = await takeSnapshot(op, { ...instance, server }, { kind: "manual", reason: BY_HAND, name });
  op.report("done", instance.name, `has snapshot ${snapshot.name} (${snapshot.id})`);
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
  const lifecycle = need(op.provider, "lifecycle");
  const { found, instance: observed } = await claim(op, request.server);
  const { name, pool, server } = declared(op, observed);
  if (neverMet(server)) throw notSetUp(name);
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
  // Another instance's disk holds that instance's secrets, which must not pass for this one's even after a crash.
  // So does a disk from before this one started empty, where no running host has the current ones to carry over.
  const earlier = restored.labels[Label.origin] !== server.labels[Label.origin];
  const foreign = identify(restored).name !== name || (earlier && !isRunning(observed));
  if (foreign && !isRunning(observed)) await readDeclared(op, pool, name, Object.keys(pool.secrets));
  const fate = request.keepCopy ? "is kept in a forensic snapshot" : "is lost";
  const deed = {
    action: "restore",
    target: name,
    reason: `snapshot ${restored.name}; what it stored since ${timestamp(restored.createdAt)} ${fate}`,
  };
  await consent({ changes: [deed] });

  return recorded(op, deed, async () => {
    const reason = `before restoring ${restored.name}`;
    const forensic = await vacate(op, found, observed, async () =>
      request.keepCopy ? lastCopy(op, { ...observed, server }, { kind: "forensic", reason }) : undefined,
    );
    const marked = foreign
      ? await lifecycle.label(server, rotationLabels(op.clock.now(), { token: true }), op.signal)
      : server;
    const instance = await restoreDisk(op, { name, pool, server: marked }, restored);

    const host = await hostOf(op, instance);
    await host.service.stop(op.signal);
    const journal = new Journal(instance, (await host.inspect(op.signal)).record);
    const { pending } = journal.record;
    // Every snapshot from before a deploy has that deploy pending, with nothing switched yet.
    if (pending && !pending.alreadyFailing) await journal.close(op);
    // A disk copied in the middle of a change would otherwise have this restore undone by the next one.
    else if (pending?.snapshot) await journal.amend(op, { snapshot: undefined });
    const { verified } = journal.record;
    // Another pool's release must not pass for this pool's newest.
    if (verified && identify(restored).pool !== pool.name)
      await journal.write(op, { verified: { ...verified, at: 0 }, earlier: [] });
    if (isRunning(observed) && Object.keys(observed.host.secrets).length > 0) {
      await host.writeSecrets(observed.host.secrets, op.signal);
      const asOf = observed.host.record.rotatedAt ?? 0;
      // Secrets that were already old must still look it, so that they are replaced.
      const stale = missedRotation(server, observed.host);
      await journal.write(op, { rotatedAt: stale ? asOf : Math.max(asOf, rotatedAt(marked)) });
    }
    const release = await commission(op, instance, standardOf(found, pool, undefined));
    op.report("done", name, `is back at ${timestamp(restored.createdAt)}, on release ${release}`);
    return { restored, forensic };
  });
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
  await removeAll(op, consent, [snapshot], BY_HAND);
  return snapshot;
}

/** Deletes routine snapshots beyond the newest `keep`. It spares those in use and those that a person made. */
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
  if (expired.length > 0) await removeAll(op, consent, expired, "past its retention");
  return expired;
}

async function removeAll(op: Operation, consent: Consent, snapshots: readonly Snapshot[], why: string): Promise<void> {
  const changes = snapshots.map(({ id, name }) => ({
    action: "delete-snapshot",
    target: id,
    reason: `${name}: ${why}`,
  }));
  await consent({ changes });
  await all(snapshots.map((snapshot) => deleteSnapshot(op, snapshot, why)));
}
