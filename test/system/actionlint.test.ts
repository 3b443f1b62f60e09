import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { runCli } from "../support/cli.ts";
import { lacks } from "../support/requires.ts";
import { tempDir } from "../support/temp.ts";

function actionlint(cwd) {
  const { status, stdout, stderr } = spawnSync("actionlint", { cwd, encoding: "utf8" });
  return { status, findings: stdout + stderr };
}

// actionlint checks the `run` steps only when it finds ShellCheck.
describe.skipIf(lacks("actionlint", "shellcheck"))("actionlint passes", () => {
  test("this repository's workflows", () => {
    expect(actionlint(join(import.meta.dirname, "../.."))).toEqual({ status: 0, findings: "" });
  });

  test("the workflow that `init --github` writes", async () => {
    const dir = tempDir({ ".git/HEAD": "" });
    expect(await runCli(["init", "--github", "-f", join(dir, "fleet.yaml")])).toMatchObject({ code: 0 });
    expect(actionlint(dir)).toEqual({ status: 0, findings: "" });
  });
});
