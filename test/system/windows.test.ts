import { join } from "node:path";
import { expect, test } from "vitest";
import { spawnCli } from "../support/cli.ts";
import { tempDir } from "../support/temp.ts";

test.each(["bin/creel.js", "scripts/ensure-installed.js", "src/pulumi/entry.js"])(
  "where Node reports Windows, %s says that Creel needs WSL",
  async (path) => {
    const cwd = tempDir({ "windows.cjs": 'Object.defineProperty(process, "platform", { value: "win32" });' });
    const env = { NODE_OPTIONS: "--require ./windows.cjs" };
    const { exited } = spawnCli([], { cwd, env, program: join(import.meta.dirname, "../..", path) });
    expect(await exited).toMatchObject({ code: 1, stdout: "", stderr: expect.stringMatching(/^Creel .* needs WSL/) });
  },
);
