import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse, stringify } from "yaml";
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

test("editors are asked for a name and pools, and nothing more", () => {
  expect(jsonSchema()).toMatchObject({ required: ["name", "pools"], additionalProperties: false });
});

test("every key has a description", () => {
  expect(keys.map(([key]) => key)).toContain("gatewayPort");
  expect(keys.filter(([, schema]) => !schema.description).map(([key]) => key)).toEqual([]);
});

test("the reference has an entry for every key", () => {
  const isShown = (key) => page.includes(`- \`${key}\` (`) || page.includes(`### ${key}\n`);
  expect(keys.map(([key]) => key).filter((key) => !isShown(key))).toEqual([]);
});

test("the reference's examples load", async () => {
  const examples = [...page.matchAll(/```yaml\n(.*?)```/gs)];
  expect(examples).not.toEqual([]);
  for (const [, yaml] of examples) {
    const settings = { name: "acme", pools: { web: {} }, ...parse(yaml) };
    await load(stringify(settings), { "openclaw.json": "{}", "skills/weather/SKILL.md": "" });
  }
});
