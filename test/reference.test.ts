import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { ENVIRONMENT } from "../scripts/docs/environment.ts";
import { GENERATED } from "../scripts/docs/generated.ts";
import { loadProgram, verbsOf } from "../scripts/docs/program.ts";
import { MANUAL, pathOf } from "../src/cli/manual.ts";
import { credentialsOf } from "../src/config/credentials.ts";
import { ERROR_CODES } from "../src/support/error-codes/catalog.ts";

const ROOT = join(import.meta.dirname, "..");
const read = (path) => readFileSync(join(ROOT, path), "utf8");
const source = (pattern) =>
  globSync(pattern, { cwd: ROOT })
    .filter((path) => !path.includes("error-codes"))
    .map(read)
    .join("\n");

test.each(Object.keys(GENERATED))("%s is current (npm run docs)", async (path) => {
  expect(read(path)).toBe(await GENERATED[path]());
});

test("the reference lists every variable that Creel keeps from instances", () => {
  const withheld = credentialsOf();
  expect(withheld).toContain("CREEL_SSH_KEY");
  expect(Object.keys(ENVIRONMENT)).toEqual(expect.arrayContaining(withheld));
});

describe("every command", () => {
  const leaves = (command) => (verbsOf(command).length > 0 ? verbsOf(command).flatMap(leaves) : [command]);

  test("has an entry in the manual, and describes its arguments and flags", async () => {
    const commands = leaves(await loadProgram());
    expect(Object.keys(MANUAL).sort()).toEqual(commands.map(pathOf).sort());
    const isUndescribed = (command) =>
      !command.description() || [...command.registeredArguments, ...command.options].some((each) => !each.description);
    expect(commands.filter(isUndescribed).map(pathOf)).toEqual([]);
  });

  test("has examples that parse, and that run that command", async () => {
    const program = await loadProgram();
    const ran = [];
    for (const command of leaves(program)) command.action(() => ran.push(pathOf(command)));
    for (const [path, { examples }] of Object.entries(MANUAL)) {
      expect(examples, path).not.toEqual([]);
      for (const example of examples) {
        const [, line] = /creel ((?:"[^"]*"|'[^']*'|[^|<)])*)/.exec(example);
        const words = line.match(/"[^"]*"|'[^']*'|\S+/g);
        await program.parseAsync(words, { from: "user" });
        expect(ran.splice(0), example).toEqual([path]);
      }
    }
  });
});

// The compiler refuses an error whose code is not in the catalogue. These tests cover what it does not see.
describe("the catalogue of error codes", () => {
  const codes = Object.values(ERROR_CODES).flatMap(Object.keys);

  test("has the codes of tasks, reports and the plugin, which are no CreelErrors", () => {
    const found = source("src/**/*.ts").matchAll(/(?:\bcode: |new Failure\(\s*)"([a-z_]+)"/g);
    const used = [...found].map(([, code]) => code);
    expect(used).toEqual(expect.arrayContaining(["lapsed", "doctor_failed", "no_controller"]));
    expect(used.filter((code) => !codes.includes(code))).toEqual([]);
  });

  test("lists each code once, and none that the source has dropped", () => {
    expect(codes).toEqual([...new Set(codes)]);
    const words = new Set([...source("src/**/*.ts").matchAll(/"(\w+)"|^ +(\w+): /gm)].flat());
    const isUsed = (code) => words.has(code) || words.has(code.replace(/^(unknown|telegram)_/, ""));
    expect(codes.filter((code) => !isUsed(code))).toEqual([]);
  });
});
