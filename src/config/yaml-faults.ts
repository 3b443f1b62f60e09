import { type Document, isAlias, isPair, isScalar, visit, type YAMLError } from "yaml";
import { keyOf } from "./problems.ts";

const QUOTE_IT = "Check the indentation, and quote any value that holds `: `, `${…}` or brackets.";

export interface Fault {
  offset: number;
  message: string;
}

/** What pasting from a web page or a chat leaves behind. The first is valid YAML, with the space inside the key. */
const SLIPS = [
  {
    pattern: /^ *\u00a0[^\S\n]*[\w-]+:/gm,
    valid: true,
    message: "This line is indented with non-breaking spaces. Use ordinary ones.",
  },
  { pattern: /^ *\t[^\S\n]*[^\s#]/gm, message: "This line is indented with a tab. Use spaces." },
  { pattern: /(?<=^ *(?:-|(?:- )?[\w-]+:))\u00a0/gm, message: "This is a non-breaking space. Use an ordinary one." },
  { pattern: /^```/gm, message: "This is a Markdown code fence. Remove the line." },
];

export function syntaxFaults(document: Document, text: string): Fault[] {
  const slips = SLIPS.filter(({ valid }) => valid || document.errors.length > 0).flatMap(({ pattern, message }) =>
    [...text.matchAll(pattern)].map(({ index }) => ({ offset: index, message })),
  );
  // A slip sets off errors of every other kind, which would only mislead.
  return slips.length > 0
    ? slips
    : [...parseErrors(document, text), ...duplicateKeys(document), ...misreadings(document)];
}

/** Once the parser has lost its place it stumbles on, so a line's later errors and later stray tokens are left out. */
function parseErrors({ errors }: Document, text: string): Fault[] {
  const causes = errors.filter(({ code }, index) => index === 0 || code !== "UNEXPECTED_TOKEN");
  const byLine = Map.groupBy(causes, ({ pos }) => text.lastIndexOf("\n", pos[0] - 1));
  return [...byLine.values()].flatMap(([first]) =>
    first ? { offset: first.pos[0], message: wording(first, text) } : [],
  );
}

function wording({ code, message, pos }: YAMLError, text: string): string {
  const reserved = reservedStart(text, pos[0]);
  if (reserved)
    return `YAML reserves ${reserved} at the start of a value. Quote a value that starts with ${reserved}, as in "${reserved}…".`;
  if (code === "BAD_DQ_ESCAPE") return "A backslash in double quotes starts an escape. Use single quotes.";
  // After a colon, the library quotes the source.
  return `Not valid YAML: ${message.replace(/(?<=\w): .*/s, "")}. ${QUOTE_IT}`;
}

/** The character at a fault, if it starts a value there and YAML gives it a meaning of its own. */
function reservedStart(text: string, offset: number): string | undefined {
  const start = text.lastIndexOf("\n", offset - 1) + 1;
  const [line = ""] = text.slice(start).split("\n", 1);
  const starts = line.matchAll(/(?<=^ *|[-:] +|[[,] *)(?:[@`%,]|[|>](?![-+\d]* *(?:#|$))|[*&](?= |$))/g);
  // The library reports a fault in a block scalar's header just past its first character.
  return starts.find(({ index }) => [0, 1, 2].includes(offset - start - index))?.[0];
}

/** The library's own check names no key, and may point at the line before. */
function duplicateKeys(document: Document): Fault[] {
  const faults: Fault[] = [];
  visit(document, {
    Map(_, { items }, ancestors) {
      const above = ancestors.filter(isPair).map(({ key }) => String(key));
      const seen = new Set<unknown>();
      for (const key of items.map((pair) => pair.key).filter(isScalar)) {
        if (seen.has(key.value)) {
          const message = `${keyOf([...above, String(key)])}  This key is already set above. Merge the two, or remove one.`;
          faults.push({ offset: key.range?.[0] ?? 0, message });
        }
        seen.add(key.value);
      }
    },
  });
  return faults;
}

/** YAML that parses, but would not mean what was typed. */
function misreadings(document: Document): Fault[] {
  const faults: Fault[] = [];
  const anchors = new Set<string>();
  visit(document, {
    Node(_, node) {
      const add = (message: string) => faults.push({ offset: node.range?.[0] ?? 0, message });
      if (isAlias(node)) {
        // A lone * is a parse error already.
        if (node.source !== "" && !anchors.has(node.source))
          add("No anchor above has this alias's name. Add one, or quote a leading *.");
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
