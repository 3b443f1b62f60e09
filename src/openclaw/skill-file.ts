import { basename, dirname } from "node:path";
import JSON5 from "json5";
import { type Document, isMap, isNode, parseDocument } from "yaml";
import { STAMP_SKILL } from "../launcher/stamp.ts";
import { messageOf } from "../support/errors.ts";
import { isObject, parseJson } from "../support/json.ts";
import { closest } from "../support/suggest.ts";
import type { Findings, Place } from "./findings.ts";
import { type JsonObject, valueAt } from "./json.ts";
import { readSimpleYaml } from "./simple-yaml.ts";

export interface SkillFile {
  name: string;
  nameAt: Place;
  /** Variables without which OpenClaw hides the skill. */
  requiredEnv: string[];
}

const FENCE = /^---\s*$/;
const CLOSING_FENCE = /\n---[^\S\n]*(?=\n|$)/;
const REQUIREMENTS = ["bins", "anyBins", "env", "config"];
/** The second is OpenClaw's earlier name, which it still reads. */
const METADATA_KEYS = ["openclaw", "clawdbot"];

/** A broken skill still has a name, so that checks which mention it raise no second problem. */
export function unreadSkill(file: string): SkillFile {
  return { name: basename(dirname(file)).normalize().trim(), nameAt: { file, line: 1 }, requiredEnv: [] };
}

/** Reads SKILL.md by OpenClaw's rules, and reports whatever would make it skip the skill or its requirements. */
export function parseSkillFile(text: string, file: string, findings: Findings): SkillFile {
  const lines = headOf(text).split("\n");
  const frontmatter = parseFrontmatter(lines, file, findings);
  if (!frontmatter) return unreadSkill(file);

  const placeOf = (key: string) => ({ file, line: lines.findIndex((line) => line.startsWith(`${key}:`)) + 1 || 1 });
  // Where YAML finds no value, as in `description: #1 for tides`, OpenClaw takes the rest of the line.
  const [name, description] = ["name", "description"].map(
    (key) => frontmatter.fields[key] ?? new RegExp(`^${key}:(.*)`, "m").exec(frontmatter.source)?.[1],
  );
  if (String(description ?? "").trim() === "") {
    const cure = "Add `description:` with a sentence that tells the agent when to use it.";
    findings.refuse(placeOf("description"), `The skill has no description, so OpenClaw would skip it. ${cure}`);
  }
  if (typeof name === "object" && name !== null) findings.refuse(placeOf("name"), "name must be text. Quote it.");
  const skill = String(name ?? "").trim() || unreadSkill(file).name;
  if (skill === STAMP_SKILL) findings.refuse(placeOf("name"), `The name "${skill}" is Creel's own. Choose another.`);

  const metadataAt = placeOf("metadata");
  const metadata = readMetadata(frontmatter.fields.metadata, lines[metadataAt.line - 1] ?? "", metadataAt, findings);
  const requiredEnv = readRequirements(metadata, findings, (...path) => {
    const node = frontmatter.document().getIn(["metadata", ...path], true);
    return isNode(node) && node.range ? { file, line: lineAt(frontmatter.source, node.range[0]) } : metadataAt;
  });
  return { name: skill, nameAt: placeOf("name"), requiredEnv };
}

/** The text up to the fence that closes its frontmatter, or all of it if there is none. */
function headOf(text: string): string {
  const fence = CLOSING_FENCE.exec(text);
  return fence ? text.slice(0, fence.index + fence[0].length) : text;
}

interface Frontmatter {
  source: string;
  /** Only the line of a warning needs it. */
  document(): Document;
  fields: JsonObject;
}

function parseFrontmatter(lines: string[], file: string, findings: Findings): Frontmatter | undefined {
  const refuse = (line: number, text: string) => void findings.refuse({ file, line }, text);
  if (!FENCE.test(lines[0] ?? "")) {
    return refuse(1, "The frontmatter is missing. Make `---` the very first line, then name, description and `---`.");
  }
  const end = lines.findIndex((line, index) => index > 0 && FENCE.test(line));
  if (end < 0) return refuse(1, "The frontmatter is never closed. End it with a line that holds only `---`.");
  const garbled = lines.slice(0, end).findIndex((line) => /(?!\t)\p{Cc}/u.test(line));
  if (garbled >= 0)
    return refuse(garbled + 1, "This line holds a control character, such as a colour code. Remove it.");

  const written = lines.slice(1, end).join("\n");
  const simple = readSimpleYaml(written);
  let parsed: Document | undefined;
  if (simple) return { source: written, document: () => (parsed ??= parseYaml(written)), fields: simple };

  const { source, document } = parseForgivingProse(lines.slice(1, end));
  const [error] = document.errors;
  if (error) {
    const cure = "Check the indentation, and quote values that hold `:` or `#`.";
    return refuse(lineAt(source, error.pos[0]), `The frontmatter is not valid YAML: ${error.message}. ${cure}`);
  }
  if (document.contents !== null && !isMap(document.contents)) {
    return refuse(2, "The frontmatter must be `key: value` lines, with a space after each colon.");
  }
  try {
    return { source, document: () => document, fields: document.toJS() ?? {} };
  } catch (error) {
    return refuse(2, `The frontmatter is not valid YAML: ${messageOf(error)}. Quote values that start with \`*\`.`);
  }
}

/** OpenClaw forgives unquoted prose in three fields, and many published skills count on it. */
function parseForgivingProse(lines: string[], tries = 3): { source: string; document: Document } {
  const source = lines.join("\n");
  const document = parseYaml(source);
  const [error] = document.errors;
  const index = error ? lineAt(source, error.pos[0]) - 2 : lines.findIndex((line) => /^description:\s+\*/.test(line));
  const [, key, prose] = /^(description|read_when|summary):\s+(\S.*)$/.exec(lines[index] ?? "") ?? [];
  const forgiven = key === "description" || (key !== undefined && error?.code === "BLOCK_AS_IMPLICIT_KEY");
  if (!forgiven || tries === 0) return { source, document };
  return parseForgivingProse(lines.with(index, `${key}: ${JSON.stringify(prose)}`), tries - 1);
}

function parseYaml(source: string): Document {
  return parseDocument(source, { schema: "core", prettyErrors: false, logLevel: "error" });
}

/** The line in the file, where the opening fence comes before the YAML. */
function lineAt(source: string, offset: number): number {
  return source.slice(0, offset).split("\n").length + 1;
}

/** When a mapping starts on the `metadata:` line, OpenClaw reads that one line as JSON5 and drops it if that fails. */
function readMetadata(value: unknown, line: string, place: Place, findings: Findings): unknown {
  const inline = /^metadata:\s*(.*:.*)$/.exec(line)?.[1];
  const json = typeof value === "string" ? value : inline;
  if (json === undefined) return value;
  try {
    // Most is plain JSON, which Node reads many times faster.
    return parseJson(json) ?? JSON5.parse(json);
  } catch {
    if (!METADATA_KEYS.some((key) => json.includes(key) || valueAt(value, key))) return undefined;
    const cure = "Start it on the next line, indented, or write it as JSON on one line.";
    findings.warn(place, `OpenClaw ignores this metadata, because it is not complete JSON5. ${cure}`);
    return undefined;
  }
}

/** Gives the variables that the skill requires. OpenClaw loads it whatever shape they have, so a fault only warns. */
function readRequirements(metadata: unknown, findings: Findings, placeOf: (...path: string[]) => Place): string[] {
  const owner = METADATA_KEYS.find((key) => valueAt(metadata, key) instanceof Object);
  if (owner === undefined) return [];
  const requires = valueAt(metadata, owner, "requires");
  const path = `metadata.${owner}.requires`;
  if (isEmpty(requires)) return [];
  if (!isObject(requires)) {
    const cure = "Write it like `requires: { bins: [jq] }`.";
    findings.warn(placeOf(owner, "requires"), `OpenClaw ignores ${path}, which is not a mapping. ${cure}`);
    return [];
  }
  for (const [key, value] of Object.entries(requires).filter(([, value]) => !isEmpty(value))) {
    const warn = (text: string) => findings.warn(placeOf(owner, "requires", key), text);
    const meant = REQUIREMENTS.includes(key) ? key : closest(key, REQUIREMENTS);
    if (meant !== key) warn(`OpenClaw ignores ${path}.${key}.${meant ? ` Did you mean ${meant}?` : ""}`);
    else if (!namesIn(value))
      warn(`OpenClaw misreads ${path}.${key}, which is not a list of names. Write it like [a, b].`);
  }
  return namesIn(requires.env) ?? [];
}

function isEmpty(value: unknown): boolean {
  return !value || (typeof value === "object" && Object.keys(value).length === 0);
}

function namesIn(value: unknown): string[] | undefined {
  const names: unknown = typeof value === "string" ? value.split(",") : value;
  if (!Array.isArray(names) || names.some((name) => name instanceof Object)) return undefined;
  return names.map((name) => String(name ?? "").trim()).filter(Boolean);
}
