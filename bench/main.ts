// `npm run bench -- [--json] [CASE…]`. docs/performance.md says how each figure is taken.
import { parseArgs } from "node:util";
import { table } from "../src/cli/style.ts";

/** The controller comes first, because it measures this process's memory. */
const CASES = ["controller", "help", "up", "plan", "deploy", "spike", "rollback"];

const { values, positionals } = parseArgs({ options: { json: { type: "boolean" } }, allowPositionals: true });
const unknown = positionals.find((name) => !CASES.includes(name));
if (unknown) {
  console.error(`There is no case "${unknown}". There are: ${CASES.join(", ")}.`);
  process.exit(2);
}

const cases = [];
for (const name of CASES.filter((name) => positionals.length === 0 || positionals.includes(name))) {
  console.error(`Measuring ${name}`);
  const { measure } = await import(`./${name}.ts`);
  cases.push(...(await measure()));
}
const rows = cases.map(({ name, value, unit, target, met, detail }) => [
  met ? "met" : "MISSED",
  name,
  `${value} ${unit}`,
  `target ${target}`,
  detail,
]);
console.log(values.json ? JSON.stringify({ cases }, null, 2) : table(rows).join("\n"));
