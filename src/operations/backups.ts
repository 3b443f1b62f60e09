import type { Operation } from "../context/operation.ts";
import { execute } from "../engine/execute.ts";
import { isInScope, scopeOf } from "../engine/lock.ts";
import { currentManifest } from "../model/host.ts";
import { isSleeping } from "../model/instance.ts";
import { assertRunning, declared, selectInstance, unknown } from "../model/select.ts";
import { BY_HAND, type Consent } from "../plan/step.ts";
import type { Backup } from "../store/vault.ts";
import { usageError } from "../support/errors.ts";
import { byNumbers, timestamp } from "../support/words.ts";
import { changeInstance } from "./one-instance.ts";

/** Oldest first. */
export async function listBackups(op: Operation, word?: string): Promise<Backup[]> {
  const backups = (await (await op.vault()).list(op.signal)).sort((a, b) => a.createdAt - b.createdAt);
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
export async function createBackups(op: Operation, consent: Consent, words: readonly string[]): Promise<Backup[]> {
  const scope = words.length > 0 ? await scopeOf(op, words) : {};
  const { backups } = await execute(op, consent, {
    scope,
    edit({ instances }) {
      const chosen = instances.filter((each) => (words.length > 0 ? isInScope(scope, each.name) : !isSleeping(each)));
      return { tasks: chosen.map(({ name }) => ({ action: "backup", target: name, kind: "manual", reason: BY_HAND })) };
    },
  });
  return backups.sort((a, b) => byNumbers(a.instance, b.instance));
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
  const { instance, setAside = "" } = await changeInstance(op, consent, onto ?? backup.instance, (found) => {
    assertRunning(found);
    const { name: target } = declared(op, found);
    const { openclaw } = currentManifest(found, found.host);
    if (byNumbers(openclaw, backup.openclaw) < 0) {
      throw usageError(
        "backup_too_new",
        `Backup ${id} is from OpenClaw ${backup.openclaw}, which ${openclaw} on ${target} cannot read.`,
        `Deploy OpenClaw ${backup.openclaw} first.`,
      );
    }
    const reason = `backup ${id} of ${timestamp(backup.createdAt)}; its present memory is moved aside on the host`;
    const warnings = backup.leftOut?.map(({ what, why }) => `The backup leaves out ${what} (${why}).`) ?? [];
    return { tasks: [{ action: "restore", target, backup: id, reason }], warnings };
  });
  return { instance: instance.name, setAside };
}
