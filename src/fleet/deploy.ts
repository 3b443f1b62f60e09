import type { Pool } from "../config/types.ts";
import type { Release } from "../host/release.ts";
import type { Operation } from "../rollout/operation.ts";
import { CreelError, messageOf, usageError } from "../support/errors.ts";
import { throwFailures } from "../support/settle.ts";
import { list } from "../support/words.ts";
import { apply } from "./apply.ts";
import type { Change, Consent } from "./change.ts";
import { leftDrowsy, releaseDrift } from "./drift.ts";
import { isUnfinished, wantedInstances } from "./headcount.ts";
import { isRunning, isSleeping, membersOf, type Observation, poolRelease } from "./observation.ts";
import { deferral } from "./planner.ts";
import { buildReleases } from "./releases.ts";
import { assertSecretsAvailable } from "./secrets.ts";
import { selectPools, unknown } from "./select.ts";
import { fetchRelease, standardOf } from "./standard.ts";
import { leftBehind, type Survey, survey } from "./survey.ts";
import type { Applied, UpOptions } from "./up.ts";

export interface DeployOptions extends UpOptions {
  pool?: string | undefined;
}

/** Moves the instances that exist to the release in the working tree. It creates and removes nothing. */
export async function deploy(op: Operation, consent: Consent, options: DeployOptions = {}): Promise<Applied> {
  const pools = selectPools(op.config, options.pool);
  const { releases, warnings } = await buildReleases(op, pools);
  const found = await survey(op, { pools: pools.map(({ name }) => name) });
  return moveTo(op, consent, found, { ...options, action: "deploy", pools, releases, warnings });
}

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

interface Destination extends UpOptions {
  action: "deploy" | "rollback";
  pools: readonly Pool[];
  releases: ReadonlyMap<string, Release>;
  warnings: readonly string[];
}

async function moveTo(op: Operation, consent: Consent, found: Survey, destination: Destination): Promise<Applied> {
  const { pools, releases } = destination;
  assertReachable(found, pools);
  const changes: Change[] = [];
  const warnings = [...destination.warnings];
  for (const pool of pools) {
    const manifest = releases.get(pool.name)?.manifest;
    const members = membersOf(found, pool.name);
    const absent = wantedInstances(pool, members).filter((name) => !members.some((member) => member.name === name));
    if (absent.length > 0) warnings.push(`No server exists for ${list(absent)}. \`creel up\` creates servers.`);
    if (!manifest) continue;
    for (const instance of members) {
      const { name: target } = instance;
      if (isSleeping(instance)) changes.push(...deferral(instance, manifest.id));
      else if (!isRunning(instance))
        warnings.push(`${target} is ${instance.state}. \`creel up\` brings it up to date.`);
      else if (!instance.host.record.verified)
        changes.push({ action: "provision", target, reason: "it has no verified release" });
      else {
        const change = releaseDrift(instance, manifest);
        if (change) changes.push(change);
        // It may have failed to wake on a release that this one replaces, and its labels would ask for that one again.
        if (isUnfinished(instance)) changes.push(leftDrowsy(instance));
        else if (!change && !instance.readiness.ready)
          warnings.push(`${target} is not healthy: ${instance.readiness.reason}. Run \`creel up\`.`);
      }
    }
  }
  if (found.instances.length === 0 && pools.some(({ instances }) => instances.length > 0)) {
    throw usageError("no_instances", `There is no instance to ${destination.action}.`, "Run `creel up` first.");
  }
  await assertSecretsAvailable(op, found, changes);
  await consent({ changes, warnings });
  const rollout = await apply(op, found, changes, {
    ...destination,
    standard: (pool) => standardOf(found, pool, releases.get(pool.name)),
  });
  throwFailures(leftBehind(found, changes));
  return { changes, warnings, rollout };
}

/** A host that does not answer would be left on another release than its pool, so nothing moves. */
export function assertReachable(found: Observation, pools: readonly Pool[]): void {
  const lost = pools
    .flatMap(({ name }) => membersOf(found, name))
    .filter((instance) => instance.state === "unreachable");
  const [first] = lost;
  if (!first) return;
  if (lost.length === 1 && first.error instanceof CreelError && first.error.code !== "host_unreachable")
    throw first.error;
  throw new CreelError(
    "host_unreachable",
    `${list(
      lost.map(({ name }) => name),
      50,
    )} cannot be reached, so nothing was changed.\n  ${messageOf(first.error)}`,
    { hint: `Bring it back, or set it aside with \`creel server stop --server ${first.name}\`, and try again.` },
  );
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
