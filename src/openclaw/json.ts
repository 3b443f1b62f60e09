import JSON5 from "json5";
import { messageOf } from "../support/errors.ts";
import { isObject } from "../support/json.ts";
import type { Findings } from "./findings.ts";

export type JsonObject = Record<string, unknown>;

const DEEPEST = 100;

export function valueAt(root: unknown, ...path: string[]): unknown {
  return path.reduce((value, key) => (isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined), root);
}

/** Parses a JSON5 file that must hold one object, as OpenClaw's config and plugin manifests do. */
export function parseObject(text: string, file: string, findings: Findings): JsonObject | undefined {
  let value: unknown;
  try {
    value = JSON5.parse(text);
  } catch (error) {
    const [, fault = messageOf(error), line, column] = /^JSON5: (.*) at (\d+):(\d+)$/.exec(messageOf(error)) ?? [];
    const place = { file, line: line === undefined ? undefined : Number(line) };
    findings.refuse(place, `This is not JSON5: ${fault} in column ${column}. ${cureFor(text)}`);
    return undefined;
  }
  if (!isObject(value)) findings.refuse({ file, line: 1 }, "The file must hold one object. Start it with `{`.");
  else if (nestsDeeper(value, DEEPEST)) findings.refuse({ file }, `It nests over ${DEEPEST} levels deep. Flatten it.`);
  else return value;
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
