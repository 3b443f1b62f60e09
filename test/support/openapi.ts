import { readFileSync } from "node:fs";
import { Ajv2020 } from "ajv/dist/2020.js";
import { parse } from "yaml";

/** A `nullable` with no `type` beside it says nothing, and Ajv refuses it. */
const usable = (_key, value) => (value?.nullable && !value.type ? { ...value, nullable: undefined } : value);

/**
 * A cloud's OpenAPI document, from the file that `variable` names. It belongs to the cloud, so the repository has no
 * copy. Gives a function that says how one exchange departs from it, or undefined without the file.
 */
export function openApi(variable, { prefix = "" } = {}) {
  const file = process.env[variable];
  if (!file && process.env.CI) throw new Error(`Set ${variable} to the path of that cloud's OpenAPI document.`);
  if (!file) return undefined;
  let checker: ReturnType<typeof checkerOf>;
  return (route, request, reply) => {
    checker ??= checkerOf(readFileSync(file, "utf8"), prefix);
    return checker(route, request, reply).map((violation) => `${route}: ${violation}`);
  };
}

function checkerOf(text, prefix) {
  const document = JSON.parse(text.startsWith("{") ? text : JSON.stringify(parse(text, { maxAliasCount: -1 })), usable);
  const ajv = new Ajv2020({ strict: false, validateFormats: false, unicodeRegExp: false });
  const paths = new Map(Object.entries(document.paths).map(([path, item]) => [path.replace(/\{\w+\}/g, "{id}"), item]));
  const validators = new Map();
  const at = (pointer) =>
    pointer
      .split("/")
      .slice(1)
      .reduce((part, key) => part[key], document);
  const resolved = (part) => (part?.$ref ? resolved(at(part.$ref)) : part);
  const schemaOf = (part) => resolved(part)?.content?.["application/json"]?.schema;

  function mismatches(what, schema, value) {
    if (!schema) return value === undefined ? [] : [`${what} has a body, and the document has none`];
    if (!validators.has(schema)) validators.set(schema, ajv.compile({ ...schema, components: document.components }));
    const validate = validators.get(schema);
    return validate(value) ? [] : [ajv.errorsText(validate.errors, { dataVar: what })];
  }

  /** A cloud ignores fields that it does not know, which is how a misspelt one goes unnoticed. */
  function undeclared(schemas, value, path) {
    if (typeof value !== "object" || value === null) return [];
    const flatten = (schema) => [
      schema,
      ...[schema.allOf, schema.oneOf, schema.anyOf].flat().filter(Boolean).map(resolved).flatMap(flatten),
    ];
    const all = schemas.map(resolved).flatMap(flatten);
    if (all.some(({ additionalProperties }) => additionalProperties)) return [];
    return Object.entries(value).flatMap(([key, inner]) => {
      const declared = all.flatMap((schema) => (Array.isArray(value) ? schema.items : schema.properties?.[key]) ?? []);
      return declared.length > 0 ? undeclared(declared, inner, `${path}.${key}`) : [`${path}.${key} is not declared`];
    });
  }

  /** `route` is like "GET /servers/{id}". */
  return (route, { query, body }, { status, body: answer }) => {
    const [method, path] = route.split(" ");
    const operation = paths.get(prefix + path)?.[method.toLowerCase()];
    if (!operation) return ["it is not in the document"];

    const parameters = new Map(
      (operation.parameters ?? []).map(resolved).map(({ name, schema }) => [name, schema.items ?? schema]),
    );
    const request = schemaOf(operation.requestBody);
    const { responses } = operation;
    const response = responses[status] ?? responses[`${String(status)[0]}xx`] ?? (status >= 400 && responses.default);
    return [
      ...[...query]
        .filter(([name, value]) => !parameters.has(name) || parameters.get(name).enum?.includes(value) === false)
        .map(([name, value]) => `query ${name}=${value} is not declared`),
      ...mismatches("request", request, body),
      ...(request ? undeclared([request], body, "request") : []),
      ...(response ? mismatches("reply", schemaOf(response), answer) : [`reply status ${status}`]),
    ];
  };
}
