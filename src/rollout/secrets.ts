import { randomBytes } from "node:crypto";
import type { Pool } from "../config/types.ts";
import type { HostState, Secrets } from "../host/host.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { Label } from "../providers/labels.ts";
import type { Labels, Server } from "../providers/provider.ts";
import { usageError } from "../support/errors.ts";
import { Secret } from "../support/secret.ts";
import { hostOf, type Operation } from "./operation.ts";
import type { Instance } from "./world.ts";

export function newToken(): Secret {
  return new Secret(randomBytes(32).toString("hex"));
}

/** When the server's secrets were last rotated, by the provider's account rather than the disk's. */
export function rotatedAt({ labels }: Server): number {
  return Number(labels[Label.rotatedAt] ?? 0);
}

/** Whether the disk slept through a rotation, or was restored from before one. */
export function missedRotation(server: Server, { record }: HostState): boolean {
  return (record.rotatedAt ?? 0) < rotatedAt(server);
}

/** Whether a disk that was last rotated at `asOf` still has the token that its clients hold. */
export function tokenStands(labels: Labels, asOf = 0): boolean {
  return asOf >= Number(labels[Label.tokenRotatedAt] ?? 0);
}

/** The labels that make every older disk's secrets old, with or without its gateway token. */
export function rotationLabels(at: number, { token }: { token: boolean }): Labels {
  return { [Label.rotatedAt]: String(at), ...(token && { [Label.tokenRotatedAt]: String(at) }) };
}

/** The declared secrets that a host does not have. */
export function lacking(pool: Pool, present: Secrets): string[] {
  return Object.keys(pool.secrets).filter((name) => !present[name]);
}

export function differing(from: Secrets, to: Secrets): string[] {
  return Object.keys(to).filter((name) => !to[name]?.equals(from[name]));
}

/** No secret's own name has a colon. */
const FORMER = "former:";

/** The file's content during a rotation. It keeps the values that are replaced, so that any machine can put them back. */
export function withFormer(from: Secrets, to: Secrets): Secrets {
  const replaced = Object.entries(from).filter(([name, secret]) => !secret.equals(to[name]));
  return { ...to, ...Object.fromEntries(replaced.map(([name, secret]) => [FORMER + name, secret])) };
}

/** The secrets from before a rotation, if one has left them in the file. */
export function formerSecrets(secrets: Secrets): Secrets | undefined {
  const kept = Object.entries(secrets).filter(([name]) => name.startsWith(FORMER));
  if (kept.length === 0) return undefined;
  const inUse = Object.entries(secrets).filter(([name]) => !name.startsWith(FORMER));
  return Object.fromEntries([...inUse, ...kept.map(([name, secret]) => [name.slice(FORMER.length), secret] as const)]);
}

/** Reads these declared secrets, and no others: a CI runner needs no secret that the hosts already have. */
export async function readDeclared(
  op: Operation,
  pool: Pool,
  instance: string,
  names: readonly string[],
): Promise<Secrets> {
  const secrets = Object.fromEntries(Object.entries(pool.secrets).filter(([name]) => names.includes(name)));
  const { values, missing } = await op.secrets.resolve({ ...pool, secrets }, instance);
  if (missing.length === 0) return values;
  throw usageError(
    "secret_missing",
    missing.map(({ name, reason }) => `${instance} needs the secret ${name}, but ${reason}.`).join("\n"),
    "Set it in the environment or in .env beside fleet.yaml, or correct its source under `secrets`.",
  );
}

/**
 * What a host's secrets file should hold. A value that is there stays, because only `secrets rotate` changes one:
 * otherwise a colleague's stale .env would bring back a rotated key.
 */
export async function wantedSecrets(
  op: Operation,
  { name, pool, server }: Instance,
  state: HostState,
  poolToken: Secret | undefined,
): Promise<Secrets> {
  const token = tokenStands(server.labels, state.record.rotatedAt) ? state.secrets[GATEWAY_TOKEN] : undefined;
  const kept: Secrets = missedRotation(server, state) ? { ...(token && { [GATEWAY_TOKEN]: token }) } : state.secrets;
  // Until a release has passed here, a value is unproven and no rotation reaches it, so a corrected one replaces it.
  const known = state.record.verified ? kept : { ...kept, ...(await op.secrets.resolve(pool, name)).values };
  const secrets = { ...known, ...(await readDeclared(op, pool, name, lacking(pool, known))) };
  const shared = GATEWAY_TOKEN in pool.secrets ? undefined : poolToken;
  return { ...secrets, [GATEWAY_TOKEN]: shared ?? secrets[GATEWAY_TOKEN] ?? newToken() };
}

/** Whether a running gateway takes these changes by a reload alone. */
export function reloadable({ current }: HostState, names: readonly string[]): boolean {
  return names.every((name) => name === GATEWAY_TOKEN || current?.manifest.reloadableSecrets.includes(name));
}

/** Replaces the file and has the running gateway read it. If that fails, the file is as it was. */
export async function reloadWith(op: Operation, instance: Instance, from: Secrets, to: Secrets): Promise<void> {
  const host = await hostOf(op, instance);
  await host.writeSecrets(to, op.signal);
  try {
    const tokenInUse = from[GATEWAY_TOKEN];
    if (tokenInUse) await host.gateway.reloadSecrets(tokenInUse, op.signal);
  } catch (error) {
    await host.writeSecrets(from, op.signal);
    throw error;
  }
}
