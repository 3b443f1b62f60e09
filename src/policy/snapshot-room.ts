import { possibleInstances } from "../config/names.ts";
import type { FleetConfig, Pool } from "../config/types.ts";
import { marksOf } from "../model/labels.ts";
import type { Snapshot } from "../providers/provider.ts";
import { mayExpire, ROUTINE_KINDS, type SnapshotKind } from "./retention.ts";

/** The most snapshots that the fleet's settings can call for at one time. */
export function snapshotsNeeded(config: FleetConfig): number {
  return config.pools.reduce((sum, pool) => sum + possibleInstances(pool).length * neededByOne(config, pool), 0);
}

function neededByOne({ schedule, access }: FleetConfig, { name, prefix, deploy, idle }: Pool): number {
  const ofRollouts = [deploy.snapshot === true, deploy.snapshotAfter].filter(Boolean).length;
  const granted = access.grants.some(
    ({ actions, pools, to }) =>
      actions.includes("snapshot") &&
      (pools?.includes(name) ?? (to.pools.includes(name) || to.instances.some((each) => each.startsWith(prefix)))),
  );
  const others = [
    ...schedule.flatMap((job) => (job.job === "snapshot" && (job.pool ?? name) === name ? job.keep : [])),
    ...(idle?.action === "hibernate" ? [1] : []),
    ...(granted ? [Math.max(1, deploy.keepSnapshots)] : []),
  ];
  // A new snapshot exists before the one that it replaces goes, and a rollout prunes both of its kinds at its end.
  const passing = Math.max(ofRollouts, Math.min(1, others.length));
  return others.reduce((sum, kept) => sum + kept, ofRollouts * deploy.keepSnapshots + passing);
}

export interface RoomRequest {
  /** Of the new snapshot. */
  kind: SnapshotKind;
  /** The kinds that may go for it, in order. By default its own, and more for a final or hibernate snapshot. */
  displaces?: readonly SnapshotKind[] | undefined;
  inUse?: readonly string[] | undefined;
}

/**
 * Which of one instance's snapshots goes when the account has no room for its next. The new one may yet fail, so the
 * newest usable one stays, and so does the newest of each other kind, which an unfinished rollout may need.
 */
export function displacedSnapshot(
  own: readonly Snapshot[],
  { kind, displaces = displacedBy(kind), inUse = [] }: RoomRequest,
): Snapshot | undefined {
  const usable = own.filter(({ status }) => status === "available").sort((a, b) => a.createdAt - b.createdAt);
  const old = displaces.flatMap((each) => {
    const series = usable.filter((snapshot) => marksOf(snapshot).kind === each);
    return each === kind ? series : series.slice(0, -1);
  });
  return [...own.filter(({ status }) => status === "failed"), ...old].find(
    (snapshot) =>
      mayExpire(snapshot) &&
      snapshot !== usable.at(-1) &&
      marksOf(snapshot).asleep === undefined &&
      !inUse.includes(snapshot.id),
  );
}

function displacedBy(kind: SnapshotKind): readonly SnapshotKind[] {
  if (kind === "final") return ROUTINE_KINDS;
  return kind === "hibernate" ? [kind, "deploy"] : [kind];
}
