import { execFile } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { CATALOG } from "../../src/cli/catalog.ts";
import { CREEL, runCli } from "../support/cli.ts";
import { lacks } from "../support/requires.ts";
import { tempDir } from "../support/temp.ts";

const FLEET =
  "name: acme\nprovider: { type: sandbox }\npools: { web: { instances: 2 }, staff: { instances: [sales] } }\n";

describe("suggestions", () => {
  const wordsAfter = async (line, fleet = FLEET) => {
    const env = { HOME: tempDir({ "fleet.yaml": fleet }) };
    const typed = ["-f", "~/fleet.yaml", ...line.split(" ")];
    const { json } = await runCli(["--json", "completion", "suggest", "--", ...typed], { env });
    return json.suggestions.map(({ word }) => word);
  };

  test.each([
    ["dep", ["deploy"]],
    ["--json server res", ["resize"]],
    ["completion ", ["bash", "zsh", "fish", "help"]],
    ["deploy --no-s", ["--no-snapshot"]],
    ["server stop --js", ["--json"]],
    ["deploy --pool ", ["web", "staff"]],
    ["deploy --pool=s", ["--pool=staff"]],
    ["logs --lines 5 ", ["acme-web-1", "acme-web-2", "acme-staff-sales"]],
    ["wake web-1 st", ["staff-sales"]],
    ["server stop -s acme-w", ["acme-web-1", "acme-web-2"]],
    ["token create ci --scope r", ["read"]],
    ["chat web-1 ", []],
    ["exec web-1 -- ls --js", []],
    ["nonsense ", []],
  ])("after %j are %j", async (line, words) => {
    expect(await wordsAfter(line)).toEqual(words);
  });

  test("cover every command and its flags", async () => {
    const names = Object.values(CATALOG).flatMap(Object.keys);
    expect(await wordsAfter("")).toEqual(names);
    for (const name of names) expect(await wordsAfter(`${name} -`)).toContain("--help");
  });

  test("are none, and no error, when the fleet file is wrong", async () => {
    expect(await wordsAfter("logs ", "pools: [")).toEqual([]);
  });
});

describe.skipIf(lacks("bash", "zsh", "fish", "script"))("Tab, on a terminal", () => {
  // The shell finds this as `creel`. It notes the lines that were entered, instead of running them.
  const RECORDER = `#!/bin/sh
    if [ "$1" = completion ]; then exec "$NODE" "$CREEL" "$@"; fi
    echo "$*" >> entered`;

  test.each([
    ["bash --norc", 'eval "$(creel completion bash)"'],
    ["zsh -f", 'autoload compinit; compinit -uD; eval "$(creel completion zsh)"'],
    ["fish --no-config", "creel completion fish | source"],
  ])("in %s", async (shell, setup) => {
    const cwd = tempDir({ "bin/creel": RECORDER, "other.yaml": FLEET });
    chmodSync(join(cwd, "bin/creel"), 0o755);
    const env = { PATH: `${cwd}/bin:${process.env.PATH}`, HOME: cwd, TERM: "dumb", NODE: process.execPath, CREEL };
    const session = promisify(execFile)("script", ["-qc", shell, "/dev/null"], { cwd, env, timeout: 300_000 });
    session.child.stdin.write(`${setup}\ncreel -f oth\tserver sto\t--server=staff\t\nexit\n`);
    await session;
    expect(readFileSync(join(cwd, "entered"), "utf8")).toBe("-f other.yaml server stop --server=staff-sales\n");
  });
});
