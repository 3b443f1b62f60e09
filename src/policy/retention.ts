import type { Limit } from "../config/schema/retention.ts";
import type { SetAsideCopy } from "../host/host.ts";
import type { HostRecord } from "../host/record.ts";
import { type InstanceState, identify } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import type { Snapshot } from "../providers/provider.ts";
import type { Backup } from "../store/vault.ts";

/** Why a snapshot was taken. It is kept in a label. */
export type SnapshotKind =
  "manual" | "agent" | "deploy" | "known-good" | "hibernate" | "forensic" | "final" | `job-${string}`;

/**
 * The kinds that Creel takes for its own purposes and deletes again. The others stay until a person deletes them or
 * sets `retention`: a forensic or final snapshot may be the only copy of a conversation.
 */
export const ROUTINE_KINDS: readonly SnapshotKind[] = ["agent", "deploy", "known-good", "hibernate"];

/** Whether snapshots of its kind are deleted even in a fleet that sets no `retention`. */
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

/** What a limit does not keep of one series. */
export function pastLimit<T>(series: readonly T[], limit: Limit, ageOf: (item: T) => number): T[] {
  if (limit === "forever") return [];
  const newestFirst = series.toSorted((a, b) => ageOf(a) - ageOf(b));
  return "count" in limit ? newestFirst.slice(limit.count) : newestFirst.filter((item) => ageOf(item) > limit.age);
}

/** Whether its own disk is known to be good. Any other instance may yet need an old copy. */
export function isSound({ phase }: InstanceState): boolean {
  return ["serving", "out-of-balancer", "asleep", "hibernated"].includes(phase);
}

interface ForensicRetention {
  limit: Limit;
  now: number;
  /** The disk that the instance has now. Undefined if the instance is gone. */
  disk: Pick<ReturnType<typeof marksOf>, "origin"> | undefined;
}

/** Of one instance's snapshots. The last lasting snapshot of a disk that is gone stays: nothing else holds its memory. */
export function expiredForensic(snapshots: readonly Snapshot[], { limit, now, disk }: ForensicRetention): Snapshot[] {
  const lasting = snapshots
    .filter((snapshot) => snapshot.status === "available" && !mayExpire(snapshot))
    .sort((a, b) => b.createdAt - a.createdAt);
  const spared = [...Map.groupBy(lasting, (snapshot) => marksOf(snapshot).origin)].flatMap(([origin, [newest]]) =>
    disk && disk.origin === origin ? [] : [newest],
  );
  const forensic = lasting.filter((snapshot) => marksOf(snapshot).kind === "forensic");
  return pastLimit(forensic, limit, ({ createdAt }) => now - createdAt).filter(
    (snapshot) => !spared.includes(snapshot) && marksOf(snapshot).asleep === undefined,
  );
}

/** `expiredForensic` for every instance that is sound or gone. */
export function forensicPastRetention(
  snapshots: readonly Snapshot[],
  instances: readonly InstanceState[],
  limit: Limit,
  now: number,
): Snapshot[] {
  return [...Map.groupBy(snapshots, (snapshot) => identify(snapshot).name)].flatMap(([name, own]) => {
    const instance = instances.find((one) => one.name === name);
    return instance && !isSound(instance) ? [] : expiredForensic(own, { limit, now, disk: instance?.marks });
  });
}

/** The names that Creel gives in `set-aside/`. Edited releases count apart, or they would push an agent's state out. */
const SET_ASIDE_SERIES = [/^release-\w+\.\w{4}$/, /^(repair-\w+|((backup|openclaw)-.+|adopt(-undo)?)\.\d+)$/];

/** A copy that a person made or renamed stays. */
export function expiredSetAside(copies: readonly SetAsideCopy[], limit: Limit): SetAsideCopy[] {
  return SET_ASIDE_SERIES.flatMap((pattern) =>
    pastLimit(
      copies.filter(({ name }) => pattern.test(name)),
      limit,
      ({ age }) => age,
    ),
  );
}
