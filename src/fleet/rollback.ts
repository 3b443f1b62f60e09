import type { Pool } from "../config/types.ts";
import type { Release } from "../host/release.ts";
import type { Operation } from "../rollout/operation.ts";
import { usageError } from "../support/errors.ts";
import { list } from "../support/words.ts";
import type { Consent } from "./change.ts";
import { assertReachable, type DeployOptions, moveTo } from "./deploy.ts";
import { isRunning, membersOf, type Observation, poolRelease } from "./observation.ts";
import { selectPools, unknown } from "./select.ts";
import { fetchRelease } from "./standard.ts";
import { survey } from "./survey.ts";
import type { Applied } from "./up.ts";

/** Undoes the last rollout or, given a release, returns the pools that once ran it to that release. */
export async function rollback(
  op: Operation,
  consent: Consent,
  options: DeployOptions & { release?: string | undefined } = {},
): Promise<Applied> {
  const candidates = selectPools(op.config, options.pool);
  const found = await survey(op, { pools: candidates.map(({ name }) => name) });
  assertReachable(found, candidates);
  const wanted = rollbackTargets(found, candidates, options.release);
  const releases = new Map<string, Release>();
  for (const [pool, id] of wanted) {
    const release = await fetchRelease(op, found, pool, id);
    if (release) releases.set(pool.name, release);
    else
      throw usageError(
        "release_missing",
        `No running host of pool ${pool.name} has release ${id} any more.`,
        "Check out its sources and run `creel deploy`.",
      );
  }
  const undone = Math.max(...[...wanted.keys()].map(({ name }) => poolRelease(found, name)?.at ?? 0));
  return moveTo(op, consent, found, {
    ...options,
    action: "rollback",
    pools: [...wanted.keys()],
    releases,
    warnings: dormantSince(found, candidates, undone).map(
      ({ name }) =>
        `Pool ${name} sleeps, and will still wake up to its latest release. Revert the working tree and run \`creel deploy\`.`,
    ),
  });
}

/** The release that a rollback takes each of its pools to. */
export function rollbackTargets(found: Observation, pools: readonly Pool[], release?: string): Map<Pool, string> {
  return release === undefined ? previousReleases(found, pools) : namedRelease(found, pools, release);
}

function histories(found: Observation, pool: Pool) {
  return membersOf(found, pool.name)
    .filter(isRunning)
    .map(({ host }) => host.record);
}

/** For each pool that the latest rollout moved, the release that it had before. */
function previousReleases(found: Observation, pools: readonly Pool[]): Map<Pool, string> {
  const earlier = pools.flatMap((pool) => {
    const current = poolRelease(found, pool.name);
    const [id] = histories(found, pool)
      .filter(({ verified }) => verified?.release === current?.release)
      .sort((a, b) => (b.earlierAt ?? 0) - (a.earlierAt ?? 0))
      .flatMap(({ earlier }) => earlier);
    return current && id ? [{ pool, id, at: current.at }] : [];
  });
  if (earlier.length === 0) {
    throw usageError(
      "no_earlier_release",
      "No running instance has had an earlier release.",
      "Mend the working tree and run `creel deploy`.",
    );
  }
  const latest = Math.max(...earlier.map(({ at }) => at));
  const [later] = dormantSince(found, pools, latest + 1);
  if (later) {
    const message = `The last rollout may have moved pool ${later.name}, and none of its instances is awake to say from what.`;
    throw usageError(
      "pool_asleep",
      message,
      `Revert the working tree and run \`creel deploy\`, or name another pool, as in \`creel rollback --pool ${earlier[0]?.pool.name}\`.`,
    );
  }
  return new Map(earlier.filter(({ at }) => at === latest).map(({ pool, id }) => [pool, id]));
}

/** The pools that have taken up a release since then, and have no running host. Only hosts remember what came before. */
function dormantSince(found: Observation, pools: readonly Pool[], time: number): Pool[] {
  return pools.filter(
    (pool) => histories(found, pool).length === 0 && (poolRelease(found, pool.name)?.at ?? 0) >= time,
  );
}

function namedRelease(found: Observation, pools: readonly Pool[], prefix: string): Map<Pool, string> {
  const verifiedIn = (pool: Pool) =>
    histories(found, pool).flatMap(({ verified, earlier }) => [verified?.release ?? [], earlier].flat());
  const known = [...new Set(pools.flatMap(verifiedIn))];
  const [id, ...others] = known.filter((candidate) => prefix !== "" && candidate.startsWith(prefix.toLowerCase()));
  if (id === undefined) throw unknown("release", prefix, known, "Run `creel up` first.");
  if (others.length > 0)
    throw usageError("ambiguous_release", `${prefix} fits ${list([id, ...others])}.`, "Give more of it.");
  return new Map(pools.filter((pool) => verifiedIn(pool).includes(id)).map((pool) => [pool, id]));
}
