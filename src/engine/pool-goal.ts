import type { Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import type { Release } from "../host/release.ts";
import { type Instance, type InstanceState, isRunning } from "../model/instance.ts";
import { type Adoption, marksOf } from "../model/labels.ts";
import { membersOf, type Observation } from "../model/observation.ts";
import { poolRelease, previousRelease } from "../model/releases.ts";
import { newToken, type PoolSecrets, poolSecrets, poolToken, sharesToken } from "../model/secrets.ts";
import { observe } from "../observe/observe.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import type { PoolSpec } from "../plan/spec.ts";
import { hasCode } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";

/** What a pool's instances are to have in common. */
export interface PoolGoal {
  /** Undefined when it is nowhere to be had, and then an instance keeps the release it has. */
  release: Release | undefined;
  /** Its id, also when its files are only on the disk of an instance that comes up. */
  id: string | undefined;
  /** When the pool took it up, and the pool's release before it. */
  since: number;
  previous: Adoption | undefined;
  secrets: PoolSecrets;
  token: Secret | undefined;
  /** Set while a shared token is on no running host. The first instance to come up decides it for the others. */
  agreeOn?: ((own: Secret) => Secret) | undefined;
}

/** The goal of a pool that is to have this release from `now` on, or that keeps it if it has it already. */
export function goalOf(observation: Observation, pool: Pool, wanted: PoolSpec["release"], now: number): PoolGoal {
  const current = poolRelease(observation, pool.name);
  const keeps = current !== undefined && current.release === wanted?.id;
  const shared = sharesToken(pool) && !(GATEWAY_TOKEN in pool.secrets);
  // While only sleepers have the token, inventing one would lock out every client that holds theirs.
  const hidden = membersOf(observation, pool.name).some(hidesToken);
  const token = poolToken(observation, pool) ?? (shared && !hidden ? newToken() : undefined);
  let first: Secret | undefined;
  return {
    release: wanted?.files,
    id: wanted?.id,
    since: keeps ? current.at : now,
    previous: keeps ? previousRelease(observation, pool.name) : current,
    secrets: poolSecrets(observation, pool),
    token,
    agreeOn: shared && !token ? (own) => (first ??= own) : undefined,
  };
}

/** A wake locks only its own instance, so the rest of its pool may have been rotated while its server was on the way. */
export async function withCurrentSecrets(op: Operation, { pool, server }: Instance, goal: PoolGoal): Promise<PoolGoal> {
  if ((marksOf(server).rotation?.at ?? 0) <= goal.secrets.asOf) return goal;
  const observation = await observe(op, [pool.name]);
  const token = poolToken(observation, pool);
  return { ...goal, secrets: poolSecrets(observation, pool), ...(token && { token, agreeOn: undefined }) };
}

function hidesToken(instance: InstanceState): boolean {
  return !isRunning(instance) && (instance.marks.hostKey ?? instance.marks.asleep) !== undefined;
}

/** The release for an instance that joins a pool as it is: the pool's current one, and the working tree's only if it has none. */
export async function currentRelease(
  op: Operation,
  observation: Observation,
  pool: Pool,
): Promise<NonNullable<PoolSpec["release"]>> {
  const id = poolRelease(observation, pool.name)?.release;
  if (id !== undefined) return { id, files: await findRelease(op, observation, pool, id) };
  const { release } = await op.build(pool);
  return { id: release.manifest.id, files: release };
}

/**
 * A release's files, from a running host of the pool that has them intact, or from the working tree if that builds the
 * same. Another pool's agents are not trusted with it.
 */
export async function findRelease(
  op: Operation,
  observation: Observation,
  pool: Pool,
  id: string,
): Promise<Release | undefined> {
  const running = membersOf(observation, pool.name).filter(isRunning);
  for (const holder of running.filter(({ host }) => host.releases.includes(id))) {
    try {
      return await (await op.connections.open(holder, op.signal)).releases.download(id, op.signal);
    } catch (error) {
      if (!hasCode(error, "release_missing", "host_unreachable")) throw error;
    }
  }
  const built = await op.build(pool).catch(() => undefined);
  return built?.release.manifest.id === id ? built.release : undefined;
}
