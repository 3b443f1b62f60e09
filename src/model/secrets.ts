// Which values of a pool's secrets are current. Only a rotation changes them, so that a colleague's stale .env cannot
// bring back a replaced key. Running members hold the values; for the others, labels hold fingerprints.
import { randomBytes } from "node:crypto";
import type { Pool } from "../config/types.ts";
import type { HostState, Secrets } from "../host/host.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { digestOf } from "../support/digest.ts";
import { sha256 } from "../support/hash.ts";
import { Secret } from "../support/secret.ts";
import { type InstanceState, isRunning, type Listed, neverContacted, type Running, resourceOf } from "./instance.ts";
import {
  encodeFingerprints,
  encodeMarks,
  type Fingerprint,
  fingerprintOf,
  type LabelChanges,
  type Marks,
} from "./labels.ts";
import { membersOf, type Observation } from "./observation.ts";

/** What a pool's members say of the secrets that they all read from one source. */
export interface PoolSecrets {
  /** From running members. */
  values: Secrets;
  /** From the labels of any member. */
  digests: Readonly<Record<string, string>>;
  /** The time of the newest rotation that they show. */
  asOf: number;
}

export function newToken(): Secret {
  return new Secret(randomBytes(32).toString("hex"));
}

/** Twenty bits tell a replaced value from the current one, and are too few to confirm a guess at it. */
export function shortDigest(name: string, value: Secret): string {
  return sha256(`${name}\0${value.reveal()}`).slice(0, 5);
}

export function poolSecrets(observation: Observation, pool: Pool): PoolSecrets {
  const members = membersOf(observation, pool.name).toSorted(
    (a, b) => (b.marks.rotatedAt ?? 0) - (a.marks.rotatedAt ?? 0),
  );
  const holders = members
    .filter(isRunning)
    .filter(({ marks, host }) => host.record.verified && !missedRotation(marks, host));
  const values = holders.map(({ host }) => formerSecrets(host.secrets) ?? host.secrets);
  const known = <T>(find: (name: string) => T | undefined) =>
    Object.fromEntries(sharedSecrets(pool).flatMap((name) => [find(name) ?? []].flat().map((found) => [name, found])));
  const digestOn = (member: Listed, name: string) => fingerprintOf(resourceOf(member), name)?.digest;
  return {
    values: known((name) => values.find((secrets) => secrets[name])?.[name]),
    digests: known((name) =>
      members
        .values()
        .map((member) => digestOn(member, name))
        .find(Boolean),
    ),
    asOf: newestRotation(members)?.at ?? 0,
  };
}

/** The declared secrets whose source is the same for every instance. */
function sharedSecrets({ secrets }: Pool): string[] {
  return Object.keys(secrets).filter((name) => !JSON.stringify(secrets[name]).includes("${INSTANCE}"));
}

/** Whether the disk slept through a rotation, or was restored from before one. */
export function missedRotation({ rotatedAt = 0 }: Marks, { record }: HostState): boolean {
  return (record.rotatedAt ?? 0) < rotatedAt;
}

/** Whether a disk that was last rotated at `asOf` still has the token that its clients hold. */
export function tokenStands({ tokenRotatedAt = 0 }: Marks, asOf = 0): boolean {
  return asOf >= tokenRotatedAt;
}

/** Whether a sleeper's disk holds secrets from before a rotation. */
export function sleptThroughRotation({ marks }: Listed): boolean {
  return (marks.token?.asOf ?? Infinity) < (marks.rotatedAt ?? 0);
}

/** Whether that rotation has replaced its gateway token too. */
export function lostItsToken({ marks }: Listed): boolean {
  return !tokenStands(marks, marks.token?.asOf ?? Infinity);
}

/** Whether it has no gateway token to offer: it lost its token to a rotation, or was never given one. */
export function lacksToken(instance: InstanceState): boolean {
  if (isRunning(instance) && !instance.host.secrets[GATEWAY_TOKEN]) return true;
  const isEmpty = instance.server && neverContacted(instance.server) && instance.marks.asleep === undefined;
  return isEmpty || lostItsToken(instance);
}

export function tokenMark({ secrets, record }: HostState): Marks["token"] {
  const token = secrets[GATEWAY_TOKEN];
  return token && { digest: digestOf(token.reveal()), asOf: record.rotatedAt ?? 0 };
}

/** Whether its instances stand in for each other behind one address, so that one token must open them all. */
export function sharesToken({ loadBalancer, frontDoor, named }: Pool): boolean {
  return loadBalancer !== undefined || (frontDoor !== undefined && !named);
}

/** The gateway token that such a pool's members share: the last one rotated, or else the oldest server's. */
export function poolToken(observation: Observation, pool: Pool): Secret | undefined {
  if (!sharesToken(pool)) return undefined;
  const rotated = ({ host }: Running) => host.record.rotatedAt ?? 0;
  return membersOf(observation, pool.name)
    .filter(isRunning)
    .filter((instance) => tokenStands(instance.marks, rotated(instance)))
    .sort((a, b) => rotated(b) - rotated(a) || a.server.createdAt - b.server.createdAt)
    .flatMap(({ host }) => host.secrets[GATEWAY_TOKEN] ?? [])[0];
}

/** The fingerprints of a disk that has the current values. */
export function fingerprintsOfDisk(pool: Pool, secrets: Secrets): Map<string, Fingerprint> {
  const declared = Object.entries(secrets).filter(([name]) => Object.hasOwn(pool.secrets, name));
  return new Map(declared.map(([name, value]) => [name, { digest: shortDigest(name, value), onDisk: true }]));
}

/**
 * The fingerprints of an instance that a rotation does not reach. `rotated` has the new digest of each secret that was
 * rotated, or undefined where that is not known.
 */
export function fingerprintsAfter(
  instance: Listed,
  pool: Pool,
  rotated: ReadonlyMap<string, string | undefined>,
): Map<string, Fingerprint> {
  const { rotatedAt = 0, token } = instance.marks;
  const diskWasCurrent = rotatedAt <= (token?.asOf ?? 0);
  const fingerprints = new Map<string, Fingerprint>();
  for (const name of Object.keys(pool.secrets)) {
    const before = fingerprintOf(resourceOf(instance), name) ?? { digest: undefined, onDisk: diskWasCurrent };
    const digest = rotated.has(name) ? rotated.get(name) : before.digest;
    const unchanged = !rotated.has(name) || (digest !== undefined && digest === before.digest);
    fingerprints.set(name, { digest, onDisk: before.onDisk && unchanged });
  }
  return fingerprints;
}

/** The labels that make every older disk's secrets old, with or without its gateway token. */
export function rotationLabels(
  rotation: NonNullable<Marks["rotation"]>,
  fingerprints: ReadonlyMap<string, Fingerprint>,
): LabelChanges {
  const { at, token } = rotation;
  return {
    ...encodeMarks({ rotation, rotatedAt: at, ...(token && { tokenRotatedAt: at }) }),
    ...encodeFingerprints(fingerprints, at),
  };
}

/** The member whose labels show the pool's newest rotation. */
export function newestRotation(members: readonly Listed[]) {
  const marked = members.flatMap((member) => (member.marks.rotation ? [{ ...member.marks.rotation, member }] : []));
  return marked.sort((a, b) => b.at - a.at)[0];
}

type MarkedRotation = NonNullable<ReturnType<typeof newestRotation>>;

/** The labels that an instance lacks because that rotation was killed while it wrote them, or did not see it. */
export function missingRotationLabels(
  instance: Listed,
  pool: Pool,
  rotation: MarkedRotation,
): LabelChanges | undefined {
  const { rotatedAt = 0, origin = 0 } = instance.marks;
  return rotatedAt >= rotation.at || origin >= rotation.at ? undefined : labelsOfRotation(instance, pool, rotation);
}

/** The labels that a rotation would have given an instance, going by those that it gave another. */
export function labelsOfRotation(instance: Listed, pool: Pool, { at, token, member }: MarkedRotation): LabelChanges {
  const shared = sharedSecrets(pool);
  const digestOf = (name: string) =>
    shared.includes(name) ? fingerprintOf(resourceOf(member), name)?.digest : undefined;
  // A secret that the rotation left as it was on one disk, it left as it was on all.
  const untouched = (name: string) => {
    const theirs = fingerprintOf(resourceOf(member), name);
    return theirs?.onDisk && theirs.digest === undefined;
  };
  const rotated = Object.keys(pool.secrets).filter((name) => !untouched(name));
  return rotationLabels(
    { at, token },
    fingerprintsAfter(instance, pool, new Map(rotated.map((name) => [name, digestOf(name)]))),
  );
}

/** The declared secrets that a host does not have. */
export function lacking(pool: Pool, present: Secrets): string[] {
  return Object.keys(pool.secrets).filter((name) => !present[name]);
}

export function differing(from: Secrets, to: Secrets): string[] {
  return Object.keys(to).filter((name) => !to[name]?.equals(from[name]));
}

/** Whether a running gateway takes these changes by a reload alone. */
export function reloadable({ current }: HostState, names: readonly string[]): boolean {
  return names.every((name) => name === GATEWAY_TOKEN || current?.manifest.reloadableSecrets.includes(name));
}

/** No secret's own name has a colon. */
const FORMER = "former:";

/** The file's content during a rotation. It keeps the values that are replaced, so that any machine can put them back. */
export function withFormer(from: Secrets, to: Secrets): Secrets {
  const replaced = Object.entries(from).filter(([name, secret]) => !secret.equals(to[name]));
  return { ...to, ...Object.fromEntries(replaced.map(([name, secret]) => [FORMER + name, secret])) };
}

export function withoutFormer(secrets: Secrets): Secrets {
  return Object.fromEntries(Object.entries(secrets).filter(([name]) => !name.startsWith(FORMER)));
}

/** The secrets from before a rotation, if one has left them in the file. */
export function formerSecrets(secrets: Secrets): Secrets | undefined {
  const kept = Object.entries(secrets).filter(([name]) => name.startsWith(FORMER));
  if (kept.length === 0) return undefined;
  return {
    ...withoutFormer(secrets),
    ...Object.fromEntries(kept.map(([name, secret]) => [name.slice(FORMER.length), secret])),
  };
}
