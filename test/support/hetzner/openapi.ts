import { readFileSync } from "node:fs";
import { Ajv2020 } from "ajv/dist/2020.js";

const file = process.env.HETZNER_OPENAPI;
if (!file && process.env.CI) throw new Error("Set HETZNER_OPENAPI to the path of Hetzner's OpenAPI document.");

const document = file ? JSON.parse(readFileSync(file, "utf8")) : undefined;
const ajv = new Ajv2020({ strict: false, validateFormats: false });

export const validating = document !== undefined;

function mismatches(what, content, value) {
  const schema = content?.["application/json"]?.schema;
  if (!schema) return value === undefined ? [] : [`${what} has a body, and the document has none`];
  const validate = ajv.compile(schema);
  return validate(value) ? [] : [ajv.errorsText(validate.errors, { dataVar: what })];
}

/** Hetzner ignores fields that it does not know, which is how a misspelt one goes unnoticed. */
function undeclared(schemas, value, path) {
  if (typeof value !== "object" || value === null) return [];
  const flatten = (schema) => [schema, ...(schema.allOf ?? schema.oneOf ?? []).flatMap(flatten)];
  const all = schemas.flatMap(flatten);
  if (all.some(({ additionalProperties }) => additionalProperties)) return [];
  return Object.entries(value).flatMap(([key, inner]) => {
    const declared = all.flatMap((schema) => (Array.isArray(value) ? schema.items : schema.properties?.[key]) ?? []);
    return declared.length > 0 ? undeclared(declared, inner, `${path}.${key}`) : [`${path}.${key} is not declared`];
  });
}

/** How one exchange departs from the document. `route` is like "GET /servers/{id}". */
export function violations(route, { query, body }, reply) {
  if (!document) return [];
  const [method, path] = route.split(" ");
  const operation = document.paths[path]?.[method.toLowerCase()];
  if (!operation) return [`${route} is not in the document`];

  const parameters = new Map((operation.parameters ?? []).map(({ name, schema }) => [name, schema.items ?? schema]));
  const request = operation.requestBody?.content;
  const response = operation.responses[reply.status] ?? operation.responses[`${String(reply.status)[0]}xx`];
  // Deleting a load balancer has answered with an action since the document was published.
  const laterChange = route === "DELETE /load_balancers/{id}" && reply.status === 201;
  return [
    ...[...query]
      .filter(([name, value]) => !parameters.has(name) || parameters.get(name).enum?.includes(value) === false)
      .map(([name, value]) => `query ${name}=${value} is not declared`),
    ...mismatches("request", request, body),
    ...(request ? undeclared([request["application/json"].schema], body, "request") : []),
    ...(laterChange ? [] : response ? mismatches("reply", response.content, reply.body) : [`status ${reply.status}`]),
  ].map((violation) => `${route}: ${violation}`);
}
