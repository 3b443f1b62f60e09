import {
  type Document,
  type ErrorCode,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseAllDocuments,
  visit,
  type YAMLError,
} from "yaml";
import { messageOf } from "../support/errors.ts";
import { invalidConfig, keyOf, type Path, type Problem } from "./problems.ts";

/** How often aliases may repeat a value, counting aliases within aliases. */
const MOST_ALIAS_USES = 10_000;

const QUOTE_IT = "Check the indentation, and quote any value that holds `: `, `${…}` or brackets.";
const WORDING: Partial<Record<ErrorCode, string>> = {
  DUPLICATE_KEY: "This key is already set above. Merge the two, or remove one.",
  BAD_DQ_ESCAPE: "A backslash in double quotes starts an escape. Use single quotes.",
};

interface Fault {
  offset: number;
  message: string;
}

export interface YamlFile {
  /** Every scalar but null is the text that was typed. The schema decides what is a number, so 1.10 stays 1.10. */
  settings: unknown;
  /** One line for each problem, in the file's order. */
  describe(problems: readonly Problem[]): string[];
}

/** Throws on faults of syntax, after which nothing else in the file can be judged. */
export function parseYaml(text: string, file: string): YamlFile {
  const lineCounter = new LineCounter();
  const report = (faults: Fault[]) =>
    faults
      .toSorted((a, b) => a.offset - b.offset)
      .map(({ offset, message }) => {
        const { line, col } = lineCounter.linePos(offset);
        return `${file}:${line || 1}:${col || 1}  ${message}`;
      });

  const [document, second] = parseAllDocuments(text, {
    schema: "failsafe",
    customTags: ["null"],
    merge: true,
    lineCounter,
    // The pretty form quotes the line, which may hold a secret.
    prettyErrors: false,
    logLevel: "error",
  }).filter(({ contents, errors }) => errors.length > 0 || !(isScalar(contents) && contents.value === null));
  if (!document)
    throw invalidConfig([`${file}:1:1  The file is empty. Give it a name and pools, or run \`creel init\`.`]);

  const indents = document.errors.length > 0 ? /^ *[^\S \n](?=[^\S\n]*[^\s#])/gm : /^ *\u00a0(?=[^\S\n]*[\w-]+:)/gm;
  const badIndents = [...text.matchAll(indents)].map(({ index }) => ({
    offset: index,
    message: "This line is indented with a tab or a non-breaking space. Use ordinary spaces.",
  }));
  // Bad indents set off errors of every other kind, which would only mislead.
  const faults = badIndents.length > 0 ? badIndents : [...syntaxFaults(document, text), ...misreadings(document)];
  if (second)
    faults.push({ offset: second.range[0], message: "A second document starts here. Keep one fleet a file." });
  if (faults.length > 0) throw invalidConfig(report(faults));

  const locate = ({ path, message }: Problem) => ({
    offset: offsetOf(document, path),
    message: path.length > 0 ? `${keyOf(path)}  ${message}` : message,
  });
  try {
    const settings: unknown = document.toJS({ maxAliasCount: MOST_ALIAS_USES });
    return { settings, describe: (problems) => report(problems.map(locate)) };
  } catch (error) {
    const cure = `Merge (<<) only mappings, and repeat a value at most ${MOST_ALIAS_USES} times.`;
    throw invalidConfig([`${file}:1:1  The aliases cannot be expanded: ${messageOf(error)}. ${cure}`]);
  }
}

/** The first on each line: the rest are its echoes. */
function syntaxFaults({ errors }: Document, text: string): Fault[] {
  const byLine = Map.groupBy(errors, ({ pos }) => text.lastIndexOf("\n", pos[0] - 1));
  return [...byLine.values()].flatMap((onLine) =>
    onLine.slice(0, 1).map((error) => ({ offset: error.pos[0], message: wording(error, text) })),
  );
}

function wording({ code, message, pos }: YAMLError, text: string): string {
  // After a colon, the library quotes the source.
  const words = WORDING[code] ?? `Not valid YAML: ${message.replace(/(?<=\w): .*/s, "")}. ${QUOTE_IT}`;
  const key = code === "DUPLICATE_KEY" && /^["']?([\w-]+)/.exec(text.slice(pos[0]))?.[1];
  return key ? `${key}  ${words}` : words;
}

/** Valid YAML that would not mean what was typed. */
function misreadings(document: Document): Fault[] {
  const faults: Fault[] = [];
  const anchors = new Set<string>();
  visit(document, {
    Node(_, node) {
      const add = (message: string) => faults.push({ offset: node.range?.[0] ?? 0, message });
      if (isAlias(node)) {
        if (!anchors.has(node.source)) add("No anchor above has this alias's name. Add one, or quote a leading *.");
        return;
      }
      if (node.anchor) anchors.add(node.anchor);
      if (node.tag && !node.tag.startsWith("tag:yaml.org,")) add("A leading ! starts a YAML tag. Quote the value.");
      if (isScalar(node) && node.type === "PLAIN" && /^[“”„‘’]/.test(String(node.value))) {
        add('Curly quotes would become part of the value. Use straight ones (").');
      }
    },
  });
  return faults;
}

/** Where the key at `path` is written, or else the nearest key above it. */
function offsetOf(document: Document, path: Path): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
    const item = isSeq(node) && typeof step === "number" ? node.items[step] : undefined;
    const marker = pair?.key ?? item;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
    node = pair ? pair.value : item;
  }
  return offset;
}
