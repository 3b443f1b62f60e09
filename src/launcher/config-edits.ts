import { isDeepStrictEqual } from "node:util";
import { isObject } from "./json.ts";

/** One setting that a command changed. It removed the setting when `value` is undefined. */
export interface Edit {
  path: string[];
  before: unknown;
  value: unknown;
}

const SECRET_KEY = /(token|secret|password|passphrase|key|credentials?|authorization|cookie|serviceaccount)$/i;
/** Any value in these may be a secret, whatever its name. */
const SECRET_SECTIONS = ["env", "headers", "args"];
const WIDTH = 100;

export function editsBetween(before: unknown, after: unknown, path: string[] = []): Edit[] {
  if (isDeepStrictEqual(before, after)) return [];
  // A new section is taken key by key too, so that each of its settings can be judged alone.
  if (!isObject(after) || (!isObject(before) && Object.keys(after).length === 0))
    return [{ path, before, value: after }];
  const old = isObject(before) ? before : {};
  const keys = new Set([...Object.keys(old), ...Object.keys(after)]);
  return [...keys].flatMap((key) => editsBetween(old[key], after[key], [...path, key]));
}

/** What to change in the repository's config. Secrets become variables, and paths lose this host's prefix. */
export function describeEdits(edits: readonly Edit[], state: string): string {
  const variables = new Set<string>();
  const portable = (value: unknown, path: string[]): unknown => {
    if (Array.isArray(value)) return value.map((item, index) => portable(item, [...path, String(index)]));
    // Creel turned the repository's variable into this reference.
    if (isObject(value) && value.provider === "creel") return `\${${String(value.id).slice(1)}}`;
    if (isObject(value)) {
      return Object.fromEntries(Object.entries(value).map(([key, child]) => [key, portable(child, [...path, key])]));
    }
    if (typeof value !== "string") return value;
    if (!isSecret(value, path)) return value.replace(state, "~/.openclaw");
    const name = variableFor(path);
    variables.add(name);
    return `\${${name}}`;
  };

  const added = edits.filter(({ value }) => value !== undefined);
  const removed = edits.filter(({ value }) => value === undefined).map(({ path }) => path.join("."));
  const lines = format(portable(treeOf(added), []), "");
  return [
    ...(added.length > 0 ? [`Put this in the repository's OpenClaw config:\n\n${lines}`] : []),
    ...(removed.length > 0 ? [`Remove ${removed.join(", ")} from the repository's OpenClaw config.`] : []),
    ...(variables.size > 0 ? [`Declare ${[...variables].join(", ")} under \`secrets\` in fleet.yaml.`] : []),
  ].join("\n\n");
}

function isSecret(value: string, path: string[]): boolean {
  if (/^\$\{\w+\}$/.test(value)) return false;
  const key = path.findLast((part) => !/^\d+$/.test(part)) ?? "";
  const urlWithSecret = /^\w+:\/\/([^/]*@|.*\?)/.test(value) || (/webhook/i.test(key) && value.includes("://"));
  return SECRET_KEY.test(key) || urlWithSecret || path.some((part) => SECRET_SECTIONS.includes(part));
}

/** `channels.telegram.botToken` gives TELEGRAM_BOT_TOKEN. */
function variableFor(path: string[]): string {
  const words = path.slice(-2).join("_");
  return words
    .replace(/([a-z])([A-Z])/g, "$1_$2")
    .replace(/\W+|^(?=\d)/g, "_")
    .toUpperCase();
}

function treeOf(edits: readonly Edit[]): unknown {
  const leaf = edits.find(({ path }) => path.length === 0);
  if (leaf) return leaf.value;
  const sections = Map.groupBy(edits, ({ path }) => path[0] ?? "");
  const below = (edit: Edit) => ({ ...edit, path: edit.path.slice(1) });
  return Object.fromEntries([...sections].map(([key, inside]) => [key, treeOf(inside.map(below))]));
}

/** JSON in which each object that fits on a line takes one. */
function format(value: unknown, indent: string): string {
  if (!isObject(value) || Object.keys(value).length === 0) return JSON.stringify(value);
  const members = Object.entries(value).map(
    ([key, child]) => `${JSON.stringify(key)}: ${format(child, `${indent}  `)}`,
  );
  const line = `{ ${members.join(", ")} }`;
  if (indent.length + line.length <= WIDTH && !line.includes("\n")) return line;
  return `{\n${members.map((member) => `${indent}  ${member}`).join(",\n")}\n${indent}}`;
}
