import { bestEffort, type Operation } from "../context/operation.ts";
import type { InstanceState } from "../model/instance.ts";
import { assertRunning } from "../model/select.ts";
import type { StepOf } from "../plan/step.ts";
import type { Snapshot } from "../providers/provider.ts";
import { pruneBackups, takeBackup } from "../steps/backups.ts";
import { markSnapshot } from "../steps/labels.ts";
import { pruneSnapshots, takeSnapshot } from "../steps/snapshots.ts";
import type { Backup } from "../store/vault.ts";

/** The snapshot that an instance hibernates in is as good as a new one, once it is kept by this step's rule. */
export async function snapshotOf(op: Operation, instance: InstanceState, step: StepOf<"snapshot">): Promise<Snapshot> {
  const { name, server } = instance;
  const { kind, keep } = step;
  if (!server) {
    await markSnapshot(op, instance.snapshot, { kind });
    return instance.snapshot;
  }
  const snapshot = await takeSnapshot(op, { name, server }, step);
  if (keep !== undefined) {
    await bestEffort(op, name, "prune old snapshots", () =>
      pruneSnapshots(op, [name], { kinds: [kind], keep, inUse: [] }),
    );
  }
  return snapshot;
}

/** Old backups go only once there is a new one. */
export async function backupOf(
  op: Operation,
  instance: InstanceState,
  { kind, keep, reason }: StepOf<"backup">,
): Promise<Backup> {
  assertRunning(instance);
  const backup = await takeBackup(op, instance, { kind, reason, state: instance.host });
  if (keep !== undefined) await pruneBackups(op, instance.name, kind, keep);
  return backup;
}
