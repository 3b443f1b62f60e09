import { join } from "node:path";
import * as entry from "creel/pulumi";
import { expect, test } from "vitest";
import * as typed from "../../src/pulumi/index.ts";
import { spawnCli } from "../support/cli.ts";
import { tempDir } from "../support/temp.ts";

const WITHOUT_PULUMI = `
  require("node:module").registerHooks({
    resolve(specifier, context, next) {
      if (specifier.startsWith("@pulumi/")) throw new Error("Pulumi is not installed");
      return next(specifier, context);
    },
  });`;

test("the entry point gives all that the types promise", () => {
  expect(Object.keys(entry).sort()).toEqual([...Object.keys(typed), "dynamicProvider"].sort());
});

test("only creel/pulumi needs Pulumi's packages", async () => {
  const cwd = tempDir({ "absent.cjs": WITHOUT_PULUMI });
  const env = { NODE_OPTIONS: "--require ./absent.cjs" };
  const load = (path) => spawnCli([], { cwd, env, program: join(import.meta.dirname, "../../src", path) }).exited;

  // The help loads every command.
  expect(await spawnCli(["--help"], { cwd, env }).exited).toMatchObject({ code: 0, stderr: "" });
  expect(await load("index.ts")).toMatchObject({ code: 0 });
  expect((await load("pulumi/entry.js")).stderr).toContain("Pulumi is not installed");
});
