// The codec for the labels on servers and snapshots, which are a stored format: see docs/formats.md.
// An earlier release drops labels that it does not know, so every missing value must have a safe meaning.
import type { Amount, Period, Resumed } from "../plugin/spend.ts";
import { Label as ProviderLabel } from "../providers/labels.ts";
import type { Labels } from "../providers/provider.ts";
import { sha256 } from "../support/hash.ts";

export const Label = {
  ...ProviderLabel,
  origin: "creel-origin",
  hostKey: "creel-host-key",
  nextKey: "creel-next-key",
  keys: "creel-keys",
  revokedKeys: "creel-revoked-keys",
  rotatedAt: "creel-rotated",
  tokenRotatedAt: "creel-token-rotated",
  rotation: "creel-rotation",
  asleep: "creel-asleep",
  wakeAt: "creel-wake-at",
  timetable: "creel-timetable",
  release: "creel-release",
  previous: "creel-previous",
  releases: "creel-releases",
  token: "creel-token",
  traffic: "creel-traffic",
  powerCycle: "creel-power-cycle",
  spent: "creel-spent",
  paused: "creel-paused",
  resumed: "creel-resumed",
  plan: "creel-plan",
  kind: "creel-kind",
  replaces: "creel-replaces",
  movedTo: "creel-moved-to",
  preview: "creel-preview",
  source: "creel-source",
  expiresAt: "creel-expires",
} as const;

/** One label for each secret, followed by a hash of the secret's name. */
const FINGERPRINT = "creel-secret-";
/** Says which sleep the digests of paired senders are from, and how many there are. Numbered labels hold them. */
const PAIRED = "creel-paired";
const PAIRED_DIGEST = 5;
const PAIRED_PER_LABEL = 12;
export const MOST_PAIRED = 8 * PAIRED_PER_LABEL;
/** Seven shortened ids fill a label. */
const RELEASES_LISTED = 7;
const SHORT_ID = 8;
/** Twelve digests of SSH keys fill a label. */
export const KEYS_LISTED = 12;

/** A release, and when its pool took it up. */
export interface Adoption {
  release: string;
  at: number;
}

/** Says which value of a secret is current, without holding it. */
export interface Fingerprint {
  /** Undefined when all that is known is that the disk has the current value. */
  digest: string | undefined;
  onDisk: boolean;
}

/** What the labels of a server or snapshot say. */
export interface Marks {
  fleet?: string;
  pool?: string;
  instance?: string;
  /** When the instance last started empty. It is handed on through hibernation, and tells whose disk a snapshot holds. */
  origin?: number;
  /** The lasting host key, once first contact has replaced the one from user-data. */
  hostKey?: string;
  /** The one-time host key from user-data, trusted only until first contact. */
  bootKey?: string;
  /** A host key that is being installed or restored. */
  nextKey?: string;
  /** Digests of the SSH keys that a snapshot admits, or that a server did when it was powered off. Ask with `mayAdmit`. */
  keys?: string[];
  /** Digests of the SSH keys that were revoked on this instance, the latest first. */
  revokedKeys?: string[];
  /** When secrets were last rotated. A disk that remembers an earlier time holds old ones. */
  rotatedAt?: number;
  /** When the gateway token last was among them. */
  tokenRotatedAt?: number;
  /** The last rotation of the whole pool. The first of these labels that is written commits that rotation. */
  rotation?: { at: number; token: boolean };
  /** Since when a stopped server, or a snapshot that stands for a deleted one, has been asleep on purpose. */
  asleep?: number;
  /** When a sleeper was due to wake as it fell asleep. */
  wakeAt?: number;
  /** A digest of the `idle.wakeAt` that it then followed, and when it must wake for the agent's own next job. */
  timetable?: { digest: string; jobAt: number | undefined };
  /** The release that a sleeper or a stopped server starts on, and its pool's release before that one. */
  release?: Adoption;
  previous?: Adoption;
  /** The newest releases on a sleeper's disk. Ask with `mayHoldRelease`. */
  releases?: string[];
  /** A digest of a sleeper's gateway token, and when its disk's secrets were last rotated. */
  token?: { digest: string; asOf: number };
  /** Set by a person who took the instance out of its load balancer. */
  traffic?: "out";
  /** When a resize, reboot or restore began. A server that is off with this mark was not stopped on purpose. */
  powerCycle?: number;
  /** A sleeper's model usage on the day that it fell asleep, and in that month. */
  spent?: { day: string; unpriced: boolean } & Record<Period, Amount>;
  /** Until when it may call no model. */
  paused?: number;
  resumed?: Resumed;
  /** The plan of the server that a sleeper's snapshot stands for. */
  plan?: string;
  /** Why a snapshot was taken. */
  kind?: string;
  /** On the server that a move is building: the id of the instance's present server. */
  replaces?: string;
  /** On the server that a move has left: the id of the new one. Writing this label commits the move. */
  movedTo?: string;
  /** On a preview: the pool that it stands for. It has no `pool`, so that no Creel takes it for a member. */
  preview?: string;
  /** The instance whose backup a preview started from. */
  source?: string;
  expiresAt?: number;
}

type Values = Required<Marks>;
/** Null removes a label. */
export type MarkChanges = { [Key in keyof Marks]?: Values[Key] | null };
export type LabelChanges = Record<string, string | null>;

interface Codec<T> {
  read(text: string): T;
  write(value: T): string;
}

const text: Codec<string> = { read: String, write: String };
const time: Codec<number> = { read: Number, write: String };
const keyDigests: Codec<string[]> = {
  read: (label) => label.match(/.{5}/g) ?? [],
  write: (digests) => digests.slice(0, KEYS_LISTED).join(""),
};

function pair<T>(read: (first: string, second: number) => T, parts: (value: T) => [string | number, number]): Codec<T> {
  return {
    read(label) {
      const [first = "", second = "0"] = label.split("-");
      return read(first, Number(second));
    },
    write: (value) => parts(value).join("-"),
  };
}

const adoption = pair<Adoption>(
  (release, at) => ({ release, at }),
  ({ release, at }) => [release, at],
);

/** A day, and then whole numbers. */
function dated<T>(read: (day: string, numbers: number[]) => T, parts: (value: T) => [string, ...number[]]): Codec<T> {
  return {
    read: (label) => read(label.slice(0, 10), label.slice(11).split("-").map(Number)),
    write: (value) => parts(value).join("-"),
  };
}

/** Labels hold costs in millionths of a dollar. */
const MILLION = 1e6;
const millionths = (cost: number) => Math.round(cost * MILLION);

const CODECS: { [Key in keyof Values]: Codec<Values[Key]> } = {
  fleet: text,
  pool: text,
  instance: text,
  origin: time,
  hostKey: text,
  bootKey: text,
  nextKey: text,
  keys: keyDigests,
  revokedKeys: keyDigests,
  rotatedAt: time,
  tokenRotatedAt: time,
  rotation: pair(
    (at, token) => ({ at: Number(at), token: token === 1 }),
    ({ at, token }) => [at, Number(token)],
  ),
  asleep: time,
  wakeAt: time,
  timetable: pair(
    (digest, jobAt) => ({ digest, jobAt: jobAt || undefined }),
    ({ digest, jobAt }) => [digest, jobAt ?? 0],
  ),
  release: adoption,
  previous: adoption,
  releases: {
    read: (label) => label.split("-"),
    write: (ids) =>
      ids
        .slice(0, RELEASES_LISTED)
        .map((id) => id.slice(0, SHORT_ID))
        .join("-"),
  },
  token: pair(
    (digest, asOf) => ({ digest, asOf }),
    ({ digest, asOf }) => [digest, asOf],
  ),
  traffic: { read: () => "out", write: String },
  powerCycle: time,
  spent: dated(
    (day, [dayTokens = 0, dayCost = 0, tokens = 0, cost = 0, unpriced]) => ({
      day,
      daily: { tokens: dayTokens, cost: dayCost / MILLION },
      monthly: { tokens, cost: cost / MILLION },
      unpriced: unpriced === 1,
    }),
    ({ day, daily, monthly, unpriced }) => [
      day,
      ...[daily, monthly].flatMap(({ tokens, cost }) => [
        Math.min(Math.round(tokens), 1e12 - 1),
        Math.min(millionths(cost), 1e11 - 1),
      ]),
      Number(unpriced),
    ],
  ),
  paused: time,
  resumed: dated(
    (day, [daily = 0, monthly = 0]) => ({ day, daily: daily / MILLION, monthly: monthly / MILLION }),
    ({ day, daily, monthly }) => [day, millionths(daily), millionths(monthly)],
  ),
  plan: text,
  kind: text,
  replaces: text,
  movedTo: text,
  preview: text,
  source: text,
  expiresAt: time,
};

const KEYS = Object.keys(CODECS) as (keyof Marks)[];
const decoded = new WeakMap<Labels, Marks>();

export function marksOf({ labels }: { labels: Labels }): Marks {
  let marks = decoded.get(labels);
  if (!marks) {
    const present = KEYS.filter((key) => labels[Label[key]] !== undefined);
    marks = Object.fromEntries(present.map((key) => [key, CODECS[key].read(labels[Label[key]] ?? "")]));
    decoded.set(labels, marks);
  }
  return marks;
}

export function encodeMarks(changes: MarkChanges): LabelChanges {
  const encode = <Key extends keyof Values>(key: Key, value: Values[Key] | null | undefined) =>
    value === undefined ? [] : [[Label[key], value === null ? null : CODECS[key].write(value)]];
  return Object.fromEntries(KEYS.flatMap((key) => encode(key, changes[key])));
}

/** The labels for something new, which has none to remove. */
export function newLabels(marks: MarkChanges): Labels {
  return Object.fromEntries(
    Object.entries(encodeMarks(marks)).flatMap(([key, value]) => (value ? [[key, value]] : [])),
  );
}

const SLEEP_MARKS = ["asleep", "wakeAt", "timetable", "release", "previous", "releases", "token", "spent"] as const;

/** Takes every mark of sleep off. */
export const AWAKE: MarkChanges = Object.fromEntries(SLEEP_MARKS.map((key) => [key, null]));

/** What a snapshot must remember of its server to be restored. */
export function labelsForSnapshot({ labels }: { labels: Labels }): Labels {
  return pick(labels, ["fleet", "format", "pool", "instance", "origin", "hostKey", "rotatedAt", "tokenRotatedAt"]);
}

/** What an instance keeps when it gets another server, by a move or through the snapshot that it hibernates in. */
export function labelsThroughSleep({ labels }: { labels: Labels }): Labels {
  return {
    ...pick(labels, [
      ...SLEEP_MARKS,
      "origin",
      "rotatedAt",
      "tokenRotatedAt",
      "rotation",
      "revokedKeys",
      "traffic",
      "paused",
      "resumed",
    ]),
    ...Object.fromEntries(
      Object.entries(labels).filter(([key]) => key.startsWith(FINGERPRINT) || key.startsWith(PAIRED)),
    ),
  };
}

function pick(labels: Labels, keys: readonly (keyof typeof Label)[]): Labels {
  return Object.fromEntries(Object.entries(labels).filter(([key]) => keys.some((each) => Label[each] === key)));
}

/** False only when a sleeper's disk is known to lack the release. */
export function mayHoldRelease({ releases }: Marks, id: string): boolean {
  return !releases || releases.length === RELEASES_LISTED || releases.includes(id.slice(0, SHORT_ID));
}

function fingerprintKey(secret: string): string {
  return FINGERPRINT + sha256(secret).slice(0, 8);
}

/** A fingerprint counts only for the rotation that it was written under, since an earlier release leaves it as it is. */
export function fingerprintOf(resource: { labels: Labels }, secret: string): Fingerprint | undefined {
  const [rotatedAt, digest, place] = resource.labels[fingerprintKey(secret)]?.split("-") ?? [];
  if (Number(rotatedAt) !== (marksOf(resource).rotatedAt ?? 0)) return undefined;
  return { digest: digest === "x" ? undefined : digest, onDisk: place === "disk" };
}

export function encodeFingerprints(fingerprints: ReadonlyMap<string, Fingerprint>, rotatedAt: number): Labels {
  const label = ({ digest = "x", onDisk }: Fingerprint) => `${rotatedAt}-${digest}-${onDisk ? "disk" : "new"}`;
  return Object.fromEntries([...fingerprints].map(([secret, each]) => [fingerprintKey(secret), label(each)]));
}

interface PairedSender {
  account: string;
  sender: string;
}

/** Twenty-five bits let in one stranger in 30 million for each digest, and fit hundreds of Telegram's ids. */
function pairedDigest(asleep: number | undefined, { account, sender }: PairedSender): string {
  const bits = Number.parseInt(sha256(`${asleep}\0${account}\0${sender}`).slice(0, 8), 16) >>> 7;
  return bits.toString(32).padStart(PAIRED_DIGEST, "0");
}

/** Replaces a sleeper's list of who is paired on Telegram. Without `paired` it only takes the list off. */
export function encodePaired(resource: { labels: Labels }, paired?: readonly PairedSender[]): LabelChanges {
  const { asleep } = marksOf(resource);
  const old = Object.keys(resource.labels).filter((key) => key.startsWith(PAIRED));
  const changes: LabelChanges = Object.fromEntries(old.map((key) => [key, null]));
  if (!paired) return changes;
  changes[PAIRED] = `${asleep}-${paired.length}`;
  for (const [index, each] of paired.entries()) {
    const key = pairedKey(index);
    changes[key] = (changes[key] ?? "") + pairedDigest(asleep, each);
  }
  return changes;
}

/** False only when the sender is known not to be paired: a list that is missing or from another sleep knows nothing. */
export function mayBePaired(resource: { labels: Labels }, sender: PairedSender): boolean {
  const { asleep } = marksOf(resource);
  const [since, length] = (resource.labels[PAIRED] ?? "").split("-").map(Number);
  if (since !== asleep || length === undefined || !(length <= MOST_PAIRED)) return true;
  const wanted = pairedDigest(asleep, sender);
  return Array.from({ length }).some((_, index) => {
    const label = resource.labels[pairedKey(index)];
    return label === undefined || label.startsWith(wanted, (index % PAIRED_PER_LABEL) * PAIRED_DIGEST);
  });
}

function pairedKey(index: number): string {
  return `${PAIRED}-${Math.floor(index / PAIRED_PER_LABEL) + 1}`;
}
