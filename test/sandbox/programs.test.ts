import { execFileSync } from "node:child_process";
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { providePrograms } from "../../src/sandbox/local/programs.ts";
import { tempDir } from "../support/temp.ts";

test("an npm that is laid out as Debian's finds its modules on Creel's Node", async () => {
  const dir = tempDir({
    "it's/share/nodejs/npm/bin/npm-cli.js": 'console.log(require("semver"), process.argv[2])',
    "it's/share/nodejs/semver/index.js": 'module.exports = "found"',
  });
  mkdirSync(join(dir, "it's/bin"));
  symlinkSync("../share/nodejs/npm/bin/npm-cli.js", join(dir, "it's/bin/npm"));
  const PATH = await providePrograms(join(dir, "bin"), join(dir, "it's/bin"));
  expect(execFileSync("npm", ["a b"], { env: { PATH }, encoding: "utf8" })).toBe("found a b\n");
});
