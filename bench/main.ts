// `npm run bench -- [--json] [CASE…]`. docs/performance.md says how each figure is taken.
import { parseArgs } from "node:util";
import { table } from "../src/cli/style.ts";
import { timed } from "./kit.ts";

const CASES = [
  "help",
  "validate",
  "skills",
  "backup",
  "up",
  "plan",
  "deploy",
  "deploy-systemd",
  "deploy-large",
  "round-trips",
  "spike",
  "rollback",
  "wake",
  "boot",
  "controller",
  "controller-ssh",
  "controller-large",
];

const { values, positionals } = parseArgs({ options: { json: { type: "boolean" } }, allowPositionals: true });
const unknown = positionals.find((name) => !CASES.includes(name));
if (unknown) {
  console.error(`There is no case "${unknown}". There are: ${CASES.join(", ")}.`);
  process.exit(2);
}

const cases = [];
for (const name of CASES.filter((name) => positionals.length === 0 || positionals.includes(name))) {
  console.error(`Measuring ${name}`);
  // A process each, so that no case inherits another's heap.
  const program = "console.log(JSON.stringify(await (await import(process.argv[1])).measure()))";
  const { stdout } = await timed([process.execPath, "--expose-gc", "-e", program, import.meta.resolve(`./${name}.ts`)]);
  cases.push(...JSON.parse(stdout));
}
const rows = cases.map(({ name, value, unit, target, met, detail }) => [
  met ? "met" : "MISSED",
  name,
  `${value} ${unit}`,
  `target ${target}`,
  detail,
]);
console.log(values.json ? JSON.stringify({ cases }, null, 2) : table(rows).join("\n"));
