import type { Pool } from "../config/types.ts";
import { lockedHost, type Operation } from "../context/operation.ts";
import type { HostState, Secrets } from "../host/host.ts";
import type { Instance } from "../model/instance.ts";
import { fingerprintOf, marksOf } from "../model/labels.ts";
import { lacking, missedRotation, newToken, type PoolSecrets, shortDigest, tokenStands } from "../model/secrets.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import type { Server, Snapshot } from "../providers/provider.ts";
import { usageError } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";

/** Reads these declared secrets from their sources, and no others. */
export async function readDeclared(
  op: Operation,
  pool: Pool,
  instance: string,
  names: readonly string[],
): Promise<Secrets> {
  const { values, missing } = await readAvailable(op, pool, instance, names);
  if (missing.length === 0) return values;
  throw usageError(
    "secret_missing",
    missing.map(({ name, reason }) => `${instance} needs the secret ${name}, but ${reason}.`).join("\n"),
    "Set it in the environment or in .env beside fleet.yaml, or correct its source under `secrets`.",
  );
}

export function readAvailable(op: Operation, pool: Pool, instance: string, names: readonly string[]) {
  const secrets = Object.fromEntries(Object.entries(pool.secrets).filter(([name]) => names.includes(name)));
  return op.secrets.resolve({ ...pool, secrets }, instance);
}

interface Recipient {
  name: string;
  pool: Pool;
  /** What carries its labels, unless it is new. */
  resource: Server | Snapshot | undefined;
}

/**
 * The current values of these secrets: from a running member, or else from their sources. A source is refused when
 * the labels say that its value has been replaced.
 */
export async function currentValues(
  op: Operation,
  recipient: Recipient,
  names: readonly string[],
  shared: PoolSecrets,
): Promise<Secrets> {
  const { name: instance, pool } = recipient;
  const unshared = names.filter((name) => !shared.values[name]);
  const read = await readDeclared(op, pool, instance, unshared);
  const [stale] =
    Object.entries(read).find(([name, value]) => isCurrent(recipient, shared, name, value) === false) ?? [];
  if (stale !== undefined) {
    throw usageError(
      "secret_outdated",
      `${instance} needs the secret ${stale}, and the value here is not the one that pool ${pool.name} uses.`,
      `Put the pool's value at its source. To give the pool this value instead, run \`creel secrets rotate ${stale}\`.`,
    );
  }
  return { ...Object.fromEntries(Object.entries(shared.values).filter(([name]) => names.includes(name))), ...read };
}

/** Undefined when no label says. */
function isCurrent({ resource }: Recipient, shared: PoolSecrets, name: string, value: Secret): boolean | undefined {
  const digest = (resource && fingerprintOf(resource, name)?.digest) ?? shared.digests[name];
  return digest === undefined ? undefined : digest === shortDigest(name, value);
}

/** What a host's secrets file should hold. A value that is there stays, unless a rotation has replaced it. */
export async function wantedSecrets(
  op: Operation,
  { name, pool, server }: Instance,
  state: HostState,
  { token: poolToken, secrets: shared }: { token: Secret | undefined; secrets: PoolSecrets },
): Promise<Secrets> {
  const marks = marksOf(server);
  const recipient = { name, pool, resource: server };
  const stands = ([key, value]: [string, Secret]) => {
    if (key === GATEWAY_TOKEN && tokenStands(marks, state.record.rotatedAt)) return true;
    return isCurrent(recipient, shared, key, value) ?? fingerprintOf(server, key)?.onDisk ?? false;
  };
  const kept = missedRotation(marks, state)
    ? Object.fromEntries(Object.entries(state.secrets).filter(stands))
    : state.secrets;
  // Until a release has passed here, a value is unproven and no rotation reaches it, so a corrected one replaces it.
  const available = state.record.verified ? {} : (await readAvailable(op, pool, name, Object.keys(kept))).values;
  const needed = [...lacking(pool, kept), ...Object.keys(available)];
  const secrets = { ...kept, ...(await currentValues(op, recipient, needed, shared)) };
  const token = GATEWAY_TOKEN in pool.secrets ? undefined : poolToken;
  return { ...secrets, [GATEWAY_TOKEN]: token ?? secrets[GATEWAY_TOKEN] ?? newToken() };
}

/** Replaces the file and has the running gateway read it. If that fails, the file is as it was. */
export async function reloadWith(op: Operation, instance: Instance, from: Secrets, to: Secrets): Promise<void> {
  const host = await lockedHost(op, instance);
  await host.writeSecrets(to, op.signal);
  try {
    const tokenInUse = from[GATEWAY_TOKEN];
    if (tokenInUse) await host.gateway.reloadSecrets(tokenInUse, op.signal);
  } catch (error) {
    await host.writeSecrets(from, op.signal);
    throw error;
  }
}
