import type { Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { findRelease } from "../engine/pool-goal.ts";
import { type InstanceState, isRunning, isSleeping, releasesOf } from "../model/instance.ts";
import { mayHoldRelease } from "../model/labels.ts";
import { membersOf, type Observation } from "../model/observation.ts";
import { poolRelease, previousRelease } from "../model/releases.ts";
import { selectPools, unknown } from "../model/select.ts";
import type { PoolSpec } from "../plan/spec.ts";
import type { Consent } from "../plan/step.ts";
import { usageError } from "../support/errors.ts";
import { list } from "../support/words.ts";
import { type DeployOptions, moveTo } from "./deploy.ts";
import type { Applied } from "./up.ts";

/** Undoes the last rollout or, given a release, returns the pools that once ran it to that release. */
export async function rollback(
  op: Operation,
  consent: Consent,
  options: DeployOptions & { release?: string | undefined } = {},
): Promise<Applied> {
  const candidates = selectPools(op.config, options.pool);
  return moveTo(op, consent, candidates, { ...options, action: "rollback" }, async (found) => {
    const targets = rollbackTargets(found, candidates, options.release);
    const wanted = new Map<string, NonNullable<PoolSpec["release"]>>();
    for (const [pool, id] of targets) wanted.set(pool.name, await releaseToReturnTo(op, found, pool, id));
    const undone = Math.max(...[...targets.keys()].map(({ name }) => poolRelease(found, name)?.at ?? 0));
    const warnings = forgetfulSince(found, candidates, undone).map(
      ({ name }) =>
        `Pool ${name} sleeps, and will still wake up to its latest release. Revert the working tree and run \`creel deploy\`.`,
    );
    return { wanted, warnings };
  });
}

/** A pool that is wholly asleep needs no files yet, so long as one of its disks has them. */
export async function releaseToReturnTo(op: Operation, found: Observation, pool: Pool, id: string) {
  const files = await findRelease(op, found, pool, id);
  const members = membersOf(found, pool.name);
  const holder = members.find((member) => isSleeping(member) && mayHoldRelease(member.marks, id));
  if (files || (holder && !members.some(isRunning))) return { id, files };
  throw usageError(
    "release_missing",
    `No running host of pool ${pool.name} has release ${id}.`,
    `${holder ? `Wake ${holder.name}, which may have it. Or check` : "Check"} out its sources and run \`creel deploy\`.`,
  );
}

/** The release that a rollback takes each of its pools to. */
export function rollbackTargets(found: Observation, pools: readonly Pool[], release?: string): Map<Pool, string> {
  return release === undefined ? previousReleases(found, pools) : namedRelease(found, pools, release);
}

/** For each pool that the latest rollout moved, the release that it had before. */
function previousReleases(found: Observation, pools: readonly Pool[]): Map<Pool, string> {
  const earlier = pools.flatMap((pool) => {
    const current = poolRelease(found, pool.name);
    const id = previousRelease(found, pool.name)?.release;
    return current && id ? [{ pool, id, at: current.at }] : [];
  });
  if (earlier.length === 0) {
    throw usageError(
      "no_earlier_release",
      "No instance has an earlier release on record.",
      "Fix your files, and run `creel deploy`.",
    );
  }
  const latest = Math.max(...earlier.map(({ at }) => at));
  const [later] = forgetfulSince(found, pools, latest + 1);
  if (later) {
    const message = `The last rollout may have changed pool ${later.name}, whose earlier release is unknown because none of its instances is awake.`;
    throw usageError(
      "pool_asleep",
      message,
      `Revert the working tree and run \`creel deploy\`, or name another pool, as in \`creel rollback --pool ${earlier[0]?.pool.name}\`.`,
    );
  }
  return new Map(earlier.filter(({ at }) => at === latest).map(({ pool, id }) => [pool, id]));
}

/** The pools that have taken up a release since then, and were put to sleep by a Creel that did not record the one before. */
function forgetfulSince(found: Observation, pools: readonly Pool[], time: number): Pool[] {
  const remembers = (member: InstanceState) =>
    isRunning(member) || (member.marks.previous ?? member.marks.releases) !== undefined;
  return pools.filter(
    ({ name }) => !membersOf(found, name).some(remembers) && (poolRelease(found, name)?.at ?? 0) >= time,
  );
}

function namedRelease(found: Observation, pools: readonly Pool[], prefix: string): Map<Pool, string> {
  const verifiedIn = (pool: Pool) =>
    membersOf(found, pool.name).flatMap((member) => {
      const { current, previous } = releasesOf(member);
      return [
        current?.release ?? [],
        previous?.release ?? [],
        isRunning(member) ? member.host.record.earlier : [],
      ].flat();
    });
  const known = [...new Set(pools.flatMap(verifiedIn))];
  const [id, ...others] = known.filter((candidate) => prefix !== "" && candidate.startsWith(prefix.toLowerCase()));
  if (id === undefined) throw unknown("release", prefix, known, "Run `creel up` first.");
  if (others.length > 0)
    throw usageError("ambiguous_release", `${prefix} fits ${list([id, ...others])}.`, "Give more of it.");
  return new Map(pools.filter((pool) => verifiedIn(pool).includes(id)).map((pool) => [pool, id]));
}
