import JSON5 from "json5";
import { messageOf } from "../support/errors.ts";
import { isObject } from "../support/json.ts";
import type { Findings } from "./findings.ts";

export type JsonObject = Record<string, unknown>;

const DEEPEST = 100;

export function valueAt(root: unknown, ...path: string[]): unknown {
  return path.reduce((value, key) => (isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined), root);
}

/** Every value that holds no others, with its path. */
export function* leaves(value: unknown, path: string[] = []): Generator<[string[], unknown]> {
  if (typeof value !== "object" || value === null) yield [path, value];
  else for (const [key, child] of Object.entries(value)) yield* leaves(child, [...path, key]);
}

/** A copy in which `change` has replaced each string. */
export function mapStrings(object: JsonObject, change: (text: string, path: string[]) => string): JsonObject {
  const fields = (value: JsonObject, path: string[]): JsonObject =>
    Object.fromEntries(Object.entries(value).map(([key, child]) => [key, map(child, [...path, key])]));
  function map(value: unknown, path: string[]): unknown {
    if (typeof value === "string") return change(value, path);
    if (Array.isArray(value)) return value.map((item, index) => map(item, [...path, String(index)]));
    return isObject(value) ? fields(value, path) : value;
  }
  return fields(object, []);
}

/** Parses a JSON5 file that must hold one object, as OpenClaw's config and plugin manifests do. */
export function parseObject(text: string, file: string, findings: Findings): JsonObject | undefined {
  const value = parseJson5(text, file, findings);
  if (value === undefined || isObject(value)) return value;
  findings.refuse({ file, line: 1 }, "The file must hold one object. Start it with `{`.");
  return undefined;
}

export function parseJson5(text: string, file: string, findings: Findings): unknown {
  try {
    const value: unknown = JSON5.parse(text);
    if (!nestsDeeper(value, DEEPEST)) return value;
    findings.refuse({ file }, `It nests over ${DEEPEST} levels deep. Flatten it.`);
  } catch (error) {
    const [, fault = messageOf(error), line, column] = /^JSON5: (.*) at (\d+):(\d+)$/.exec(messageOf(error)) ?? [];
    const place = { file, line: line === undefined ? undefined : Number(line) };
    findings.refuse(place, `This is not JSON5: ${fault} in column ${column}. ${cureFor(text)}`);
  }
  return undefined;
}

function cureFor(text: string): string {
  if (text.trim() === "") return "The file is empty: write {} for no settings.";
  if (text.trimStart().startsWith("```")) return "Remove the Markdown fence around it.";
  return "Check the commas, quotes and brackets.";
}

function nestsDeeper(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((child) => nestsDeeper(child, levels - 1));
}

/** Objects merge key by key. Anything else, lists included, replaces the default. */
export function merge(base: JsonObject, over: JsonObject): JsonObject {
  const merged = Object.entries(over).map(([key, value]) => {
    const under = valueAt(base, key);
    return [key, isObject(under) && isObject(value) ? merge(under, value) : value];
  });
  return { ...base, ...Object.fromEntries(merged) };
}
