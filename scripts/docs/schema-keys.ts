import { code } from "./markdown.ts";

/** As much of JSON Schema as the schema of fleet.yaml uses. */
export interface Schema {
  title?: string;
  description?: string;
  type?: string | string[];
  const?: unknown;
  enum?: unknown[];
  default?: unknown;
  minimum?: number;
  maximum?: number;
  anyOf?: Schema[];
  oneOf?: Schema[];
  items?: Schema;
  properties?: Record<string, Schema>;
  required?: string[];
  additionalProperties?: Schema | boolean;
}

/** The forms that a value may take, with unions flattened and null left out. */
function formsOf(schema: Schema): Schema[] {
  const union = schema.title ? undefined : (schema.anyOf ?? schema.oneOf);
  return union?.flatMap(formsOf) ?? (schema.type === "null" ? [] : [schema]);
}

function entryOf({ items, additionalProperties }: Schema): Schema | undefined {
  return items ?? (typeof additionalProperties === "object" ? additionalProperties : undefined);
}

/** The mappings with fixed keys that this value is, or that its list or map holds. */
export function sectionsOf(schema: Schema): Schema[] {
  return formsOf(schema).flatMap((form) => {
    const entry = entryOf(form);
    return entry ? sectionsOf(entry) : form.properties ? [form] : [];
  });
}

const TYPES: Record<string, string> = { string: "text", boolean: "true or false", number: "number", object: "keys" };

/** "duration or `off`": what a key takes, in words. */
export function typeOf(...schemas: Schema[]): string {
  const forms = schemas.flatMap(formsOf);
  const singles = either(forms.filter(({ items }) => !items).flatMap(wordsFor));
  const words = forms.flatMap((form) =>
    form.items && typeOf(form.items) === singles ? "a list of them" : wordsFor(form),
  );
  return either(words);
}

function either(words: string[]): string {
  return new Intl.ListFormat("en-GB", { type: "disjunction" }).format(new Set(words));
}

function wordsFor(form: Schema): string[] {
  const literals = form.enum ?? ("const" in form ? [form.const] : undefined);
  const entry = entryOf(form);
  if (form.title) return [form.title];
  if (literals) return literals.map((literal) => code(String(literal)));
  if (entry) return [`${form.items ? "list of" : "names, each with"} ${typeOf(entry)}`];
  if (form.type !== "integer") return [TYPES[String([form.type].flat()[0])] ?? "value"];
  return [form.maximum === Number.MAX_SAFE_INTEGER ? "whole number" : `${form.minimum} to ${form.maximum}`];
}

/** A nested list of the keys beneath a value. */
export function keyList(schema: Schema, indent = ""): string[] {
  const sections = sectionsOf(schema);
  const keys = sections.flatMap((section) =>
    Object.entries(section.properties ?? {}).map(([name, value]) => ({ name, value, section })),
  );
  // Providers and jobs come in kinds, which share some keys.
  return [...Map.groupBy(keys, ({ name, value }) => `${name} ${value.description}`).values()].flatMap((same) => {
    const [first] = same;
    if (!first) return [];
    const { name, value, section } = first;
    const kinds = same.length < sections.length ? same.flatMap((each) => kindOf(each.section)) : [];
    const isChoice = sections.length > 1 && kindOf(section).length === 0 && same.length < sections.length;
    const facts = [
      typeOf(...same.map((each) => each.value)),
      ...(section.required?.includes(name) && !isChoice ? ["required"] : []),
      ...(kinds.length > 0 ? [`for ${kinds.join(", ")}`] : []),
    ];
    return [`${indent}- ${code(name)} (${facts.join("; ")}): ${describe(value)}`, ...keyList(value, `${indent}  `)];
  });
}

function kindOf({ properties = {} }: Schema): string[] {
  return Object.values(properties).flatMap((value) => ("const" in value ? code(String(value.const)) : []));
}

function describe({ description = "", default: fallback }: Schema): string {
  const unsaid = fallback !== undefined && typeof fallback !== "object" && !description.includes("Default");
  return unsaid ? `${description} Default: ${fallback}.` : description;
}
