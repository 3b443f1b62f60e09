import type { Pool } from "../config/types.ts";
import type { Release } from "../host/release.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { Label } from "../providers/labels.ts";
import type { Operation } from "../rollout/operation.ts";
import { newToken } from "../rollout/secrets.ts";
import { hasCode } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";
import {
  isRunning,
  labelsOf,
  membersOf,
  type Observation,
  type Observed,
  poolRelease,
  poolToken,
  sharesToken,
} from "./observation.ts";

/** What a pool's instances are to have in common. */
export interface Standard {
  /** Undefined when it is nowhere to be had, and then an instance keeps the release it has. */
  release: Release | undefined;
  /** Then its id, in case an instance that comes up has it on its own disk. */
  sought?: string | undefined;
  /** When the pool took it up. Undefined if it does so now. */
  since: number | undefined;
  token: Secret | undefined;
  /** Set while a shared token is on no running host. The first instance to come up decides it for the others. */
  agreeOn?: ((own: Secret) => Secret) | undefined;
}

/** The standard for a pool that is being given this release. */
export function standardOf(observation: Observation, pool: Pool, release: Release | undefined): Standard {
  const current = poolRelease(observation, pool.name);
  const shared = sharesToken(pool) && !(GATEWAY_TOKEN in pool.secrets);
  // While only sleepers have the token, inventing one would lock out every client that holds theirs.
  const hidden = membersOf(observation, pool.name).some(hidesToken);
  const token = poolToken(observation, pool) ?? (shared && !hidden ? newToken() : undefined);
  let first: Secret | undefined;
  return {
    release,
    since: current && current.release === release?.manifest.id ? current.at : undefined,
    token,
    agreeOn: shared && !token ? (own) => (first ??= own) : undefined,
  };
}

function hidesToken(instance: Observed): boolean {
  const labels = labelsOf(instance);
  return !isRunning(instance) && (labels[Label.hostKey] ?? labels[Label.asleep]) !== undefined;
}

/** The standard for an instance that joins a pool as it is: the pool's current release, not the working tree's. */
export async function currentStandard(op: Operation, observation: Observation, pool: Pool): Promise<Standard> {
  const current = poolRelease(observation, pool.name);
  const id = current?.release;
  const fetched = id === undefined ? undefined : await fetchRelease(op, observation, pool, id);
  if (fetched) return standardOf(observation, pool, fetched);

  const { release } = await op.build(pool).catch((error: unknown) => {
    if (id === undefined) throw error;
    return { release: undefined };
  });
  if (id === undefined || release?.manifest.id === id) return standardOf(observation, pool, release);
  return { ...standardOf(observation, pool, undefined), sought: id, since: current?.at };
}

/** A release from a running host of the pool that has it intact. Another pool's agents are not trusted with it. */
export async function fetchRelease(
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
  return undefined;
}
