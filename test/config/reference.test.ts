import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { jsonSchema } from "../../src/config/schema/fleet.ts";
import { load } from "./fixtures.ts";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const page = read("docs/configuration.md");

/** Every [key, schema] pair, at any depth. */
function properties(node) {
  if (typeof node !== "object" || node === null) return [];
  return [...Object.entries(node.properties ?? {}), ...Object.values(node).flatMap(properties)];
}

const keys = properties(jsonSchema());

test("fleet.schema.json is current (npm run schema)", () => {
  expect(JSON.parse(read("fleet.schema.json"))).toEqual(jsonSchema());
});

test("editors are asked for a name and pools, and nothing more", () => {
  expect(jsonSchema()).toMatchObject({ required: ["name", "pools"], additionalProperties: false });
});

test("every key has a description", () => {
  expect(keys.map(([key]) => key)).toContain("gatewayPort");
  expect(keys.filter(([, schema]) => !schema.description).map(([key]) => key)).toEqual([]);
});

test("the reference has a table row for every key", () => {
  const firstCells = page.match(/^\| [^|]+/gm).join("");
  expect(keys.map(([key]) => key).filter((key) => !new RegExp(`[\`.]${key}[\`.]`).test(firstCells))).toEqual([]);
});

test("the reference's examples load", async () => {
  const examples = [...page.matchAll(/```yaml\n(.*?)```/gs)];
  expect(examples).not.toEqual([]);
  for (const [, yaml] of examples) await load(yaml, { "openclaw.json": "{}", "skills/weather/SKILL.md": "" });
});
