import { archiveOfBackup, takeBackup } from "../rollout/backups.ts";
import { hostOf, type Operation, recorded } from "../rollout/operation.ts";
import { whileDown } from "../rollout/restart.ts";
import { currentManifest } from "../rollout/start.ts";
import type { Backup } from "../store/vault.ts";
import { usageError } from "../support/errors.ts";
import { all } from "../support/settle.ts";
import { byNumbers, timestamp } from "../support/words.ts";
import { BY_HAND, type Consent } from "./change.ts";
import { isSleeping } from "./observation.ts";
import { claim, claimAll } from "./request.ts";
import { assertRunning, declared, selectInstance, unknown } from "./select.ts";
import { survey } from "./survey.ts";

/** Oldest first. */
export async function listBackups(op: Operation, word?: string): Promise<Backup[]> {
  const backups = (await (await op.vault()).list()).sort((a, b) => a.createdAt - b.createdAt);
  if (word === undefined) return backups;
  const names = new Set([
    ...op.config.pools.flatMap(({ instances }) => instances),
    ...backups.map(({ instance }) => instance),
  ]);
  const { name } = selectInstance(
    [...names].map((name) => ({ name, server: undefined })),
    word,
  );
  return backups.filter(({ instance }) => instance === name);
}

/** Backs up these instances or, given none, all that are awake. */
export async function createBackups(op: Operation, words: readonly string[]): Promise<Backup[]> {
  const instances =
    words.length > 0
      ? (await claimAll(op, words)).instances
      : (await survey(op)).instances.filter((found) => !isSleeping(found));
  return all(
    instances.map(async (instance) => {
      assertRunning(instance);
      const backup = await takeBackup(op, instance, { kind: "manual", reason: BY_HAND, state: instance.host });
      op.report("done", instance.name, `has backup ${backup.id}`);
      return backup;
    }),
  );
}

/** Gives an instance the memory in a backup, its own or another's. What it had is moved aside on its host. */
export async function restoreBackup(
  op: Operation,
  consent: Consent,
  id: string,
  onto?: string,
): Promise<{ instance: string; setAside: string }> {
  const backups = await listBackups(op);
  const backup = backups.find((candidate) => candidate.id === id);
  if (!backup)
    throw unknown(
      "backup",
      id,
      backups.map((candidate) => candidate.id),
      "Take one with `creel backup create`.",
    );
  const { instance: observed } = await claim(op, onto ?? backup.instance);
  assertRunning(observed);
  const instance = declared(op, observed);
  const { openclaw } = currentManifest(instance, observed.host);
  if (byNumbers(openclaw, backup.openclaw) < 0) {
    throw usageError(
      "backup_too_new",
      `Backup ${id} is from OpenClaw ${backup.openclaw}, which ${openclaw} on ${instance.name} cannot read.`,
      `Deploy OpenClaw ${backup.openclaw} first.`,
    );
  }
  const reason = `backup ${id} of ${timestamp(backup.createdAt)}; its present memory is moved aside on the host`;
  const deed = { action: "restore", target: instance.name, reason };
  await consent({ changes: [deed] });

  return recorded(op, deed, async () => {
    const archive = archiveOfBackup("manual");
    const archives = async () => (await hostOf(op, instance)).archives;
    op.report("step", instance.name, "uploading the backup");
    await (await archives()).write(archive, await (await op.vault()).open(id), op.signal);
    let setAside = "";
    await whileDown(op, instance, async () => {
      op.report("step", instance.name, "restoring the backup");
      ({ setAside } = await (await archives()).restore(archive, op.signal));
    });
    await (await archives()).remove(archive, op.signal);
    op.report("done", instance.name, `has the memory of ${timestamp(backup.createdAt)}; what it had is in ${setAside}`);
    return { instance: instance.name, setAside };
  });
}
