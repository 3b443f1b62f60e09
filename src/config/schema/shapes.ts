import { z } from "zod";
import { isObject } from "../../support/json.ts";
import { closest } from "../../support/suggest.ts";
import { list } from "../../support/words.ts";

/** Tidies a value before `schema` sees it. Types and the JSON Schema still describe the tidy form alone. */
export function lenient<S extends z.ZodType>(schema: S, tidy: (value: unknown, context: z.RefinementCtx) => unknown) {
  return z.preprocess((value: z.input<S>, context) => tidy(value, context), schema);
}

/** "Did you mean …?", or else all the choices. */
export function suggestion(word: string, choices: readonly string[], noun: string): string {
  const meant = closest(word, choices);
  return meant ? `Did you mean ${meant}?` : `The ${noun} are ${list(choices, choices.length)}.`;
}

/** A mapping with fixed keys. Zod reports all unknown keys as one issue, so its message has a line for each. */
export function section<Shape extends z.ZodRawShape>(shape: Shape, unknownKey = "Unknown key.") {
  const keys = Object.keys(shape);
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === "unrecognized_keys"
        ? issue.keys.map((key) => `${unknownKey} ${suggestion(key, keys, "keys here")}`).join("\n")
        : `Expected keys with values. Indent them below, as in \`${keys[0]}: …\`.`,
  });
}

/** A mapping whose keys the user chooses. */
export function mapOf<Value extends z.ZodType>(key: z.ZodType<string, string>, value: Value, example: string) {
  return z.record(key, value, { error: `Expected names with values. Indent them below, as in \`${example}\`.` });
}

export function listOf<Item extends z.ZodType>(item: Item) {
  return z.array(item, { error: "Expected a list. Start each entry with `- `." });
}

/** One item, or a list of them. An empty list means none. */
export function oneOrList<Item extends z.ZodType>(item: Item, list = z.array(item)) {
  return z.union([item, list]).transform((value): z.output<Item>[] => (Array.isArray(value) ? value : [value]));
}

export function oneOrMore<Item extends z.ZodType>(item: Item) {
  return oneOrList(item, z.array(item).min(1, "The list is empty. Add an entry, or remove the key."));
}

/** One of several mappings, each told by its first key. No message repeats what was written: it may be a secret. */
export function oneKindOf<const Kinds extends readonly z.ZodObject[]>(kinds: Kinds, notAMapping: string) {
  const keys = kinds.flatMap((kind) => Object.keys(kind.shape).slice(0, 1));
  return lenient(z.union(kinds), (value, context) => {
    const written = isObject(value) ? Object.keys(value) : [];
    if (keys.filter((key) => written.includes(key)).length === 1) return value;
    const meant = written.filter((key) => !keys.includes(key)).flatMap((key) => closest(key, keys) ?? []);
    const cure = meant[0] ? `Did you mean ${meant[0]}?` : "Write one of them in each entry.";
    context.addIssue(isObject(value) ? `Needs exactly one of the keys ${list(keys)}. ${cure}` : notAMapping);
    return value;
  });
}
