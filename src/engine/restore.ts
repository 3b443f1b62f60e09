import { Journal } from "../context/journal.ts";
import { lockedHost, type Operation } from "../context/operation.ts";
import { type Instance, type InstanceState, identify, isRunning } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import type { Observation } from "../model/observation.ts";
import { missedRotation } from "../model/secrets.ts";
import { declared, unknown } from "../model/select.ts";
import type { Snapshot } from "../providers/provider.ts";
import { archiveOfBackup, restoreArchive } from "../steps/backups.ts";
import { markServer } from "../steps/labels.ts";
import { restoreDisk } from "../steps/snapshots.ts";
import { transferFor } from "../steps/transfer.ts";
import { timestamp } from "../support/words.ts";
import { goalOf } from "./pool-goal.ts";
import { lastCopy, vacate } from "./remove.ts";
import { restart } from "./restart.ts";
import { startInstance } from "./start-instance.ts";

/** Whether a snapshot's secrets are not this instance's, and must not pass for its own even after a crash. */
export function holdsForeignSecrets(instance: InstanceState, snapshot: Snapshot): boolean {
  // A disk from before this instance last started empty has another gateway token too.
  return identify(snapshot).name !== instance.name || marksOf(snapshot).origin !== instance.marks.origin;
}

/** Puts a server's disk back as it was, except for its secrets, which stay current. */
export async function restoreSnapshot(
  op: Operation,
  observation: Observation,
  found: InstanceState,
  step: { snapshot: string; keepCopy: boolean },
  products: { snapshots: Snapshot[] },
): Promise<string> {
  const { name, pool, server } = declared(op, found);
  const restored = observation.snapshots.find(({ id }) => id === step.snapshot);
  if (!restored) throw unknown("snapshot", step.snapshot, [], "See `creel snapshot list`.");
  const reason = `before restoring ${restored.name}`;
  await vacate(op, found, async () => {
    if (step.keepCopy) products.snapshots.push(await lastCopy(op, { ...found, server }, { kind: "forensic", reason }));
  });
  const now = op.clock.now();
  const marked = holdsForeignSecrets(found, restored)
    ? await markServer(op, server, { rotatedAt: now, tokenRotatedAt: now })
    : server;
  const instance = await restoreDisk(op, { name, pool, server: marked }, restored);

  const host = await lockedHost(op, instance);
  await host.service.stop(op.signal);
  const journal = await Journal.read(op, instance);
  const { pending } = journal.record;
  // Every snapshot from before a deploy has that deploy pending, with nothing switched yet.
  if (pending && !pending.alreadyFailing) await journal.close(op);
  // A disk copied in the middle of a change would otherwise have this restore undone by the next one.
  else if (pending?.snapshot) await journal.amend(op, { snapshot: undefined });
  const { verified } = journal.record;
  // Another pool's release must not pass for this pool's newest.
  if (verified && identify(restored).pool !== pool.name)
    await journal.write(op, { verified: { ...verified, at: 0 }, earlier: [] });
  if (isRunning(found) && Object.keys(found.host.secrets).length > 0) {
    await host.writeSecrets(found.host.secrets, op.signal);
    const asOf = found.host.record.rotatedAt ?? 0;
    // Secrets that were already old must still look it, so that they are replaced.
    const stale = missedRotation(found.marks, found.host);
    await journal.write(op, { rotatedAt: stale ? asOf : Math.max(asOf, marksOf(marked).rotatedAt ?? 0) });
  }
  const release = await startInstance(op, instance, goalOf(observation, pool, undefined, now));
  return `is back at ${timestamp(restored.createdAt)}, on release ${release}`;
}

/** Gives an instance the memory in a backup. What it had is moved aside on its host. */
export async function restoreBackup(
  op: Operation,
  instance: Instance,
  id: string,
  products: { setAside?: string },
): Promise<string> {
  const archive = archiveOfBackup("manual");
  const archives = async () => (await lockedHost(op, instance)).archives;
  op.report("step", instance.name, "uploading the backup");
  await (await archives()).write(archive, await (await op.vault()).open(id, transferFor(op, instance.name)), op.signal);
  await restart(op, instance, async () => {
    op.report("step", instance.name, "restoring the backup");
    products.setAside = await restoreArchive(op, instance, archive);
  });
  await (await archives()).remove(archive, op.signal);
  return `has the memory in backup ${id}; what it had is in ${products.setAside}`;
}
