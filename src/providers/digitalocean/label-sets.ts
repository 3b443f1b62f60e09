// Labels as tags, which is a stored format: see docs/formats.md.
// A set of labels is cut into numbered tags and never changed. A reader takes the newest set that has all of its
// parts, so a new set takes effect at the moment when its last part is attached.
import { randomBytes } from "node:crypto";
import { assertFormat } from "../../support/errors.ts";
import type { Labels } from "../provider.ts";

const FORMAT = 1;
const LONGEST_TAG = 255;

export interface LabelSet {
  /** The droplet or snapshot that it describes: see `newSubject`. */
  subject: string;
  /** When it was written, then random digits. A later set sorts after an earlier one. */
  version: string;
  labels: Labels;
  tags: string[];
}

export interface Part extends Pick<LabelSet, "subject" | "version"> {
  tag: string;
  index: number;
  count: number;
  text: string;
}

/** On every droplet of the fleet. Lists and the firewall select by it. */
export const fleetTag = (fleet: string) => `creel:${fleet}`;

/** On the members of a load balancer. */
export const memberTag = (fleet: string, balancer: string) =>
  `${fleetTag(fleet)}:lb:${escaped(balancer)}`.slice(0, LONGEST_TAG);

/** Made before the order is sent, so that it also finds what was bought when the reply is lost. */
export const newSubject = (kind: "droplet" | "snapshot") => kind[0] + randomBytes(5).toString("hex");

export const writtenAt = ({ version }: Pick<LabelSet, "version">) => Number.parseInt(version.slice(0, 9), 36);

/** Lower case, digits and `-` stay. A capital is `_` and its letter, `.` is `_0`, and `_` is `_1`. */
function escaped(text: string): string {
  return text.replace(/[A-Z._]/g, (char) => `_${char === "." ? 0 : char === "_" ? 1 : char.toLowerCase()}`);
}

function unescaped(text: string): string {
  return text.replace(/_(.)/g, (_, char: string) => (char === "0" ? "." : char === "1" ? "_" : char.toUpperCase()));
}

/** The set that follows `after`, whatever this machine's clock says. */
export function newSet(
  fleet: string,
  { subject, labels, now, after }: Pick<LabelSet, "subject" | "labels"> & { now: number; after?: LabelSet },
): LabelSet {
  const time = Math.max(Math.floor(now), after ? writtenAt(after) + 1 : 0);
  const version = time.toString(36).padStart(9, "0") + randomBytes(2).toString("hex");
  const head = `${fleetTag(fleet)}:${FORMAT}:${subject}:${version}`;
  // Nearly every key starts with `creel-`, so that is cut down to its `-`. No key starts with one.
  const pairs = Object.entries(labels).map(
    ([key, value]) => `${escaped(key.replace(/^creel-/, "-"))}:${escaped(value)}`,
  );
  const room = LONGEST_TAG - `${head}:999-999:`.length;
  const texts = pairs.join(":").match(new RegExp(`.{1,${room}}`, "g")) ?? [""];
  const tags = texts.map((text, index) => `${head}:${index + 1}-${texts.length}:${text}`);
  return { subject, version, labels, tags };
}

/** Those of these tags that hold the fleet's labels. */
export function partsAmong(fleet: string, tags: readonly string[]): Part[] {
  const prefix = `${fleetTag(fleet)}:`;
  return tags.flatMap((tag) => {
    const [, format, rest = ""] = (tag.startsWith(prefix) && /^(\d+):(.*)$/.exec(tag.slice(prefix.length))) || [];
    if (format === undefined) return [];
    assertFormat(`The tag ${tag}`, Number(format), FORMAT);
    const [, subject, version, index, count, text = ""] = /^(\w+):(\w{13}):(\d+)-(\d+):(.*)$/.exec(rest) ?? [];
    return subject && version ? [{ tag, subject, version, index: Number(index), count: Number(count), text }] : [];
  });
}

/** The sets that have all of their parts, newest first. */
export function wholeSets(parts: readonly Part[]): LabelSet[] {
  const sets = [...Map.groupBy(parts, ({ subject, version }) => subject + version).values()].flatMap((group) => {
    const sorted = group.toSorted((a, b) => a.index - b.index);
    const [first] = sorted;
    if (!first || !sorted.every(({ index, count }, at) => index === at + 1 && count === sorted.length)) return [];
    const text = sorted.map((part) => part.text).join("");
    const pairs = [...text.matchAll(/([^:]+):([^:]*):?/g)].map(([, key = "", value = ""]) => [
      unescaped(key).replace(/^-/, "creel-"),
      unescaped(value),
    ]);
    const { subject, version } = first;
    return [{ subject, version, labels: Object.fromEntries(pairs), tags: sorted.map(({ tag }) => tag) }];
  });
  return sets.sort((a, b) => (a.version < b.version ? 1 : -1));
}
