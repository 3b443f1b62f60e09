import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments } from "yaml";
import { messageOf } from "../support/errors.ts";
import { invalidConfig, keyOf, type Path, type Problem } from "./problems.ts";
import { type Fault, syntaxFaults } from "./yaml-faults.ts";

/** How often aliases may repeat a value, counting aliases within aliases. */
const MOST_ALIAS_USES = 10_000;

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
    uniqueKeys: false,
    lineCounter,
    // The pretty form quotes the line, which may hold a secret.
    prettyErrors: false,
    logLevel: "error",
  }).filter(({ contents, errors }) => errors.length > 0 || !(isScalar(contents) && contents.value === null));
  if (!document)
    throw invalidConfig([`${file}:1:1  The file is empty. Give it a name and pools, or run \`creel init\`.`]);

  const faults = syntaxFaults(document, text);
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
