import { inspect } from "node:util";

const MASK = "[redacted]";
/** Masking anything shorter would shred ordinary words. */
const SHORTEST_MASKED = 6;
/** Ten for each instance of the largest pool. It bounds a controller that runs for years: the values seen longest ago go first. */
const MOST_REMEMBERED = 100_000;

const remembered = new Set<string>();
/** The same values by their last characters, so that masking takes no longer in a fleet with many secrets. */
const byEnding = new Map<string, Set<string>>();
const publicNames = new Set<string>();

/** A value that cannot be printed or serialised by accident. Making one also teaches `redact` to mask it. */
export class Secret {
  readonly #value: string;

  constructor(value: string) {
    this.#value = value;
    if (value.length < SHORTEST_MASKED) return;
    for (const form of new Set([value, JSON.stringify(value).slice(1, -1)])) remember(form);
  }

  reveal(): string {
    return this.#value;
  }

  equals(other: Secret | undefined): boolean {
    return other !== undefined && other.#value === this.#value;
  }

  toString(): string {
    return MASK;
  }

  toJSON(): string {
    return MASK;
  }

  [inspect.custom](): string {
    return MASK;
  }
}

function remember(value: string): void {
  const ending = value.slice(-SHORTEST_MASKED);
  if (!remembered.delete(value)) byEnding.set(ending, (byEnding.get(ending) ?? new Set<string>()).add(value));
  remembered.add(value);
  if (remembered.size <= MOST_REMEMBERED) return;
  const [oldest = ""] = remembered;
  const alike = byEnding.get(oldest.slice(-SHORTEST_MASKED));
  remembered.delete(oldest);
  alike?.delete(oldest);
  if (alike?.size === 0) byEnding.delete(oldest.slice(-SHORTEST_MASKED));
}

function rememberedIn(text: string): Set<string> {
  const found = new Set<string>();
  for (let end = SHORTEST_MASKED; end <= text.length; end++) {
    const alike = byEnding.get(text.slice(end - SHORTEST_MASKED, end));
    if (alike) for (const value of alike) if (text.endsWith(value, end)) found.add(value);
  }
  return found;
}

/** A value that is part of one of these names, as with `TEAM=support`, is no secret. Masking it would garble the name. */
export function markPublic(names: readonly string[]): void {
  for (const name of names) publicNames.add(name);
}

/** JSON with only its strings masked: a secret that happens to equal a key or a number must not break the document. */
export function redactedJson(document: unknown, indent?: number): string {
  const plain = JSON.stringify(document, undefined, indent);
  // Looking for each secret in each string is slow in a large fleet, and there is seldom any to find.
  if (redact(plain) === plain) return plain;
  return JSON.stringify(
    document,
    (_key, value: unknown) => (typeof value === "string" ? redact(value) : value),
    indent,
  );
}

/** Masks every secret this process has seen. All text from hosts and providers passes here before it is shown or kept. */
export function redact(text: string): string {
  const present = [...rememberedIn(text)].filter((value) => !publicNames.values().some((name) => name.includes(value)));
  // Longest first, so that a secret which contains another leaves no remainder.
  return present.sort((a, b) => b.length - a.length).reduce((masked, value) => masked.replaceAll(value, MASK), text);
}
