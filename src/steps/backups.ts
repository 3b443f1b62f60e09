import { lockedHost, type Operation, recorded } from "../context/operation.ts";
import type { HostState } from "../host/host.ts";
import { currentManifest } from "../model/host.ts";
import type { Placed } from "../model/instance.ts";
import { expiredBackups } from "../policy/retention.ts";
import type { Backup } from "../store/vault.ts";
import { transferFor } from "./transfer.ts";

export interface BackupRequest {
  kind: Backup["kind"];
  reason: string;
  /** Of a host that has a release. */
  state: HostState;
}

/** The archive on a host that a backup of this kind passes through. The next one replaces it. */
export function archiveOfBackup(kind: Backup["kind"]): string {
  return `backup-${kind}`;
}

/** The archive on a host that holds the state as this OpenClaw version last had it. */
export function archiveOfVersion(version: string): string {
  return `openclaw-${version}`;
}

/** Makes a verified archive of the agent's memory on the host, and keeps an encrypted copy in the vault. */
export async function takeBackup(
  op: Operation,
  instance: Placed,
  { kind, reason, state }: BackupRequest,
): Promise<Backup> {
  const manifest = currentManifest(instance, state);
  const { installedAt } = state.record;
  return recorded(op, { action: "backup", target: instance.name, reason }, async () => {
    op.report("step", instance.name, "taking a backup");
    const vault = await op.vault();
    await vault.key(op.signal);
    const { archives } = await lockedHost(op, instance);
    const archive = archiveOfBackup(kind);
    const about = { instance: instance.name, release: manifest.id, openclaw: manifest.openclaw, kind, installedAt };
    const createdAt = op.clock.now();
    const { leftOut } = await archives.create(archive, op.signal);
    const content = await archives.read(archive, op.signal);
    const backup = await vault.save({ ...about, createdAt, leftOut }, content, transferFor(op, instance.name));
    // A rollback from another machine may have no access to this vault, so a deploy's archive stays on the host too.
    if (kind !== "deploy") await archives.remove(archive, op.signal);
    return backup;
  });
}

/** Puts an archive that is on the host in the place of a stopped gateway's state, and says where that state is now. */
export async function restoreArchive(op: Operation, instance: Placed, name: string): Promise<string> {
  const { setAside, warnings } = await (await lockedHost(op, instance)).archives.restore(name, op.signal);
  for (const warning of warnings) op.report("warning", instance.name, warning);
  return setAside;
}

/** Keeps an instance's newest `keep` backups of one kind. */
export async function pruneBackups(op: Operation, instance: string, kind: Backup["kind"], keep: number): Promise<void> {
  const vault = await op.vault();
  const series = (await vault.list(op.signal)).filter((backup) => backup.instance === instance && backup.kind === kind);
  for (const { id } of expiredBackups(series, keep)) {
    const reason = `${id}: only the newest ${keep} of its kind are kept`;
    await recorded(op, { action: "delete-backup", target: instance, reason }, () => vault.remove(id, op.signal));
  }
}
