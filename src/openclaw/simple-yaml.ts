import type { JsonObject } from "./json.ts";

/** Tabs, control characters and the like, for each of which YAML has rules of its own. */
const UNUSUAL = /(?![\n ])[\s\p{Cc}]/u;
const DEEPEST = 20;

const INDENT = / */y;
const WORD = /[A-Za-z][\w./-]{0,99}/y;
const QUOTED = /"(?:[^"\\\n]|\\["\\nt])*"/y;
const PROSE = /[A-Za-z][^\n]*/y;
const NOT_ONE_TEXT = /: | #|[: ]$/;
const KEYWORD = /^(true|false|null)$/i;
const COLON = /:(?=[ \n])/y;
const COLON_AFTER_QUOTE = /:/y;
const BLANK = / *(?:\n *)?/y;
const LINE_END = /\n|$/y;

/**
 * Reads the YAML that most frontmatter keeps to, many times faster than a full parser: nested `key: value` lines whose
 * values are one line of text, or lists and mappings in brackets. Gives undefined for all else, valid or not.
 */
export function readSimpleYaml(source: string): JsonObject | undefined {
  if (UNUSUAL.test(source)) return undefined;
  let at = 0;

  function take(pattern: RegExp): string | undefined {
    pattern.lastIndex = at;
    const found = pattern.exec(source)?.[0];
    at += found?.length ?? 0;
    return found;
  }

  function nextIndent(): number {
    INDENT.lastIndex = at;
    return INDENT.exec(source)?.[0].length ?? 0;
  }

  /** Skips spaces and one line break, which must lead to a line that is indented further than `indent`. */
  function skipBlank(indent: number): boolean {
    const blank = take(BLANK) ?? "";
    return !blank.includes("\n") || blank.length - 1 - blank.indexOf("\n") > indent;
  }

  /** A key with its colon. One that the mapping has already is an error for the full parser to word. */
  function keyFor(mapping: JsonObject): string | undefined {
    const quoted = take(QUOTED);
    const key = quoted ? unquote(quoted) : scalar(take(WORD));
    const usable = typeof key === "string" && key.length <= 100 && !(key in mapping);
    return usable && take(quoted ? COLON_AFTER_QUOTE : COLON) ? key : undefined;
  }

  function block(indent: number, depth: number): JsonObject | undefined {
    const mapping: JsonObject = {};
    while (at < source.length && nextIndent() === indent) {
      at += indent;
      const key = source[at] === '"' ? undefined : keyFor(mapping);
      const value = key === undefined || depth > DEEPEST ? undefined : blockValue(indent, depth);
      if (key === undefined || value === undefined) return undefined;
      mapping[key] = value;
    }
    return mapping;
  }

  function blockValue(indent: number, depth: number): unknown {
    if (source[at] === "\n") {
      at++;
      const inner = nextIndent();
      if (inner <= indent) return undefined;
      if (!isBracket(source[at + inner])) return block(inner, depth + 1);
    }
    take(INDENT);
    const prose = take(PROSE);
    if (prose !== undefined && NOT_ONE_TEXT.test(prose)) return undefined;
    const value = prose === undefined ? flow(indent, depth) : scalar(prose);
    return take(LINE_END) === undefined ? undefined : value;
  }

  function flow(indent: number, depth: number): unknown {
    const opening = source[at];
    if (!isBracket(opening)) {
      const quoted = take(QUOTED);
      return quoted ? unquote(quoted) : scalar(take(WORD));
    }
    const [items, mapping]: [unknown[], JsonObject] = [[], {}];
    const closing = opening === "[" ? "]" : "}";
    at++;
    while (depth <= DEEPEST && skipBlank(indent)) {
      if (source[at] === closing) {
        at++;
        return opening === "[" ? items : mapping;
      }
      const key = opening === "[" ? "" : keyFor(mapping);
      const value = key !== undefined && skipBlank(indent) ? flow(indent, depth + 1) : undefined;
      if (key === undefined || value === undefined || !skipBlank(indent)) return undefined;
      if (opening === "[") items.push(value);
      else mapping[key] = value;
      if (source[at] === ",") at++;
      else if (source[at] !== closing) return undefined;
    }
    return undefined;
  }

  const fields = block(0, 0);
  return at === source.length ? fields : undefined;
}

function isBracket(character: string | undefined): boolean {
  return character === "[" || character === "{";
}

function unquote(quoted: string): string {
  return JSON.parse(quoted);
}

function scalar(text: string | undefined): string | boolean | undefined {
  if (text === "true" || text === "false") return text === "true";
  return text === undefined || KEYWORD.test(text) ? undefined : text;
}
