import type { HostRecord } from "../host/record.ts";
import { marksOf } from "../model/labels.ts";
import type { Snapshot } from "../providers/provider.ts";
import type { Backup } from "../store/vault.ts";

/** Why a snapshot was taken. It is kept in a label. */
export type SnapshotKind =
  "manual" | "agent" | "deploy" | "known-good" | "hibernate" | "forensic" | "final" | `job-${string}`;

/**
 * The kinds that Creel takes for its own purposes and deletes again. The others are a person's to delete:
 * a forensic or final snapshot may be the only copy of a conversation.
 */
export const ROUTINE_KINDS: readonly SnapshotKind[] = ["agent", "deploy", "known-good", "hibernate"];

/** Whether some rule deletes snapshots of its kind. */
export function mayExpire(snapshot: Snapshot): boolean {
  const { kind = "" } = marksOf(snapshot);
  return kind.startsWith("job-") || ROUTINE_KINDS.some((routine) => routine === kind);
}

export interface SnapshotRetention {
  kinds: readonly SnapshotKind[];
  /** How many usable snapshots of each kind each instance keeps. */
  keep: number;
  /** Ids that an unfinished change may still need. */
  inUse: readonly string[];
}

export function expiredSnapshots(
  snapshots: readonly Snapshot[],
  { kinds, keep, inUse }: SnapshotRetention,
): Snapshot[] {
  const eligible = snapshots.filter(
    (snapshot) => kinds.some((kind) => kind === marksOf(snapshot).kind) && snapshot.status !== "pending",
  );
  const series = Map.groupBy(eligible, (snapshot) => `${marksOf(snapshot).instance} ${marksOf(snapshot).kind}`);
  return [...series.values()]
    .flatMap((taken) => {
      const usable = taken.filter(({ status }) => status === "available").sort((a, b) => b.createdAt - a.createdAt);
      return [...usable.slice(keep), ...taken.filter(({ status }) => status === "failed")];
    })
    .filter((snapshot) => !inUse.includes(snapshot.id) && marksOf(snapshot).asleep === undefined);
}

/** All but the newest `keep`, and the newest from each disk that the instance has lost: no later one holds its memory. */
export function expiredBackups<T extends Pick<Backup, "createdAt" | "installedAt">>(
  series: readonly T[],
  keep: number,
): T[] {
  const sorted = series.toSorted((a, b) => b.createdAt - a.createdAt);
  const [, ...lostDisks] = Map.groupBy(sorted, ({ installedAt }) => installedAt).values();
  return sorted.slice(keep).filter((backup) => !lostDisks.some(([newest]) => newest === backup));
}

/** The releases on a host that are neither in use nor among the last `keep` that were verified there. */
export function expiredReleases(present: readonly string[], record: HostRecord, keep: number): string[] {
  const { verified, earlier, pending } = record;
  // The one before the current is always spared, or `creel rollback` would have nowhere to go.
  const spared = [verified?.release, pending?.from, pending?.to, ...earlier.slice(0, Math.max(1, keep - 1))];
  return present.filter((id) => !spared.includes(id));
}
