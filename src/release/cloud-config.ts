import {
  type Document,
  isMap,
  isNode,
  isSeq,
  parseDocument,
  type Scalar,
  stringify,
  visit,
  type YAMLError,
} from "yaml";
import { type Fault, syntaxFaults } from "../config/yaml-faults.ts";

/** cloud-init reads YAML 1.1, and lets a repeated key replace the first. The pretty errors would quote the file. */
const AS_CLOUD_INIT = { version: "1.1", uniqueKeys: false, prettyErrors: false, logLevel: "error" } as const;

const MOST_RESPELLINGS = 500;
const INDENT = " ".repeat(16);

interface LineFault {
  line: number;
  message: string;
}

export function isCloudConfig(text: string): boolean {
  return /^\s*#cloud-config(?!-)/.test(text);
}

/** The first reason why cloud-init would skip this `#cloud-config` or its commands. It would only log that. */
export function cloudConfigFault(text: string): LineFault | undefined {
  return read(text).fault;
}

/** The part of a `#cloud-config` that is meant for every boot, if any. */
export function everyBootConfig(text: string): string | undefined {
  const { document, fault } = read(text);
  const bootcmd: unknown = !fault && document.toJS()?.bootcmd;
  return bootcmd ? `#cloud-config\n${stringify({ bootcmd }, { version: "1.1", lineWidth: 0 })}` : undefined;
}

function read(written: string): { document: Document; fault: LineFault | undefined } {
  let text = written;
  // An open quote or bracket takes in line after line. If it never closes, the fault is where that began.
  let open: { fault: LineFault; reached: number } | undefined;
  for (let respellings = 0; ; respellings++) {
    const document = parseDocument(text, AS_CLOUD_INIT);
    const [error] = document.errors;
    const found = error ? syntaxFaults(document, text)[0] : (misread(document, text) ?? misshapen(document));
    if (!found) return { document, fault: undefined };
    const lineAt = (offset: number) => text.slice(0, offset).split("\n").length;
    const reached = lineAt(found.offset);
    const start = error && isOpenQuote(error) ? scalarAt(document, found.offset)?.range?.[0] : undefined;
    const own = { line: lineAt(start ?? found.offset), message: found.message };
    const fault = error && open && reached <= open.reached + 1 ? open.fault : own;
    const respelled = respellings < MOST_RESPELLINGS ? respell(text, document.errors) : text;
    if (respelled === text) return { document, fault };
    open = respelled.length - text.length === INDENT.length ? { fault, reached } : undefined;
    text = respelled;
  }
}

function isOpenQuote({ message }: YAMLError): boolean {
  return /^Missing closing .quote/.test(message);
}

function scalarAt(document: Document, offset: number): Scalar | undefined {
  let found: Scalar | undefined;
  visit(document, {
    Scalar(_, node) {
      if (node.range && node.range[0] <= offset && offset <= node.range[1]) found ??= node;
    },
  });
  return found;
}

/** cloud-init's parser takes a few forms that YAML forbids. This rewrites the first, keeping its meaning and line. */
function respell(text: string, errors: readonly YAMLError[]): string {
  const [first] = errors;
  if (!first) return text;
  const [offset] = first.pos;
  const from = (start: number, pattern: RegExp, replacement: string) =>
    text.slice(0, start) + text.slice(start).replace(pattern, replacement);
  if (first.message.startsWith("Comments must be separated")) return from(offset, /^#/, " #");
  if (isOpenQuote(first)) return from(offset, /\n(?=.*\S)/, `\n${INDENT}`);
  if (/^Flow .* sufficiently indented/.test(first.message))
    return from(text.lastIndexOf("\n", offset - 1), /\n(?=.*\S)/, `\n${INDENT}`);
  const dash = errors.find(({ code }) => code === "BLOCK_IN_FLOW");
  return dash ? from(dash.pos[0], /^-(?=[,\]])/, '"-"') : text;
}

/** What the library lets pass, and cloud-init's parser does not. */
function misread(document: Document, text: string): Fault | undefined {
  const faults: Fault[] = [];
  visit(document, {
    Alias(_, alias) {
      if (!alias.resolve(document)) faults.push(at(alias, "A leading * names a YAML anchor. Quote the value."));
    },
    Value(_, node) {
      if (node.tag?.match(/^!./)) faults.push(at(node, "A leading ! starts a YAML tag. Quote the value."));
    },
  });
  for (const { index, 0: upToTab } of text.matchAll(/^[^#\n\t]*(?=\t)/gm)) {
    const offset = index + upToTab.length;
    const type = scalarAt(document, offset)?.type ?? "PLAIN";
    if (type === "PLAIN")
      faults.push({ offset, message: "cloud-init takes no tab here. Use spaces, or quote the value." });
  }
  return faults[0];
}

function misshapen(document: Document): Fault | undefined {
  const { contents } = document;
  if (!isMap(contents)) {
    return document.toJS() === null ? undefined : at(contents, "Expected keys with values, such as `packages: [jq]`.");
  }
  const commands = ["bootcmd", "runcmd"].map((key) => contents.get(key)).filter(isSeq);
  const unquoted = commands.flatMap(({ items }) => items).find(isMap);
  return unquoted && at(unquoted, "YAML reads this command as a key with a value, because it holds `: `. Quote it.");
}

function at(node: unknown, message: string): Fault {
  return { offset: (isNode(node) && node.range?.[0]) || 0, message };
}
