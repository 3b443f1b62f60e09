import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { skill, testFleet } from "../support/cli.ts";
import { writeFiles } from "../support/temp.ts";

test("an agent's edits and own skills are shown, kept through deploys and sleep, and pulled", async () => {
  const { ok, creel, write, configure, home, dir } = await testFleet(
    {
      workspace: ["shared", "own/${INSTANCE}"],
      smoke: [{ skill: "greet" }],
      deploy: { snapshot: false },
      secrets: { KEY: { env: "KEY" } },
      pools: { staff: { instances: ["sales", "finance"] } },
    },
    {
      env: { KEY: "a-secret-value" },
      files: {
        ...skill("greet"),
        "shared/SOUL.md": "calm\n",
        "shared/my notes é.md": "notes\n",
        "own/finance/SOUL.md": "dry\n",
      },
    },
  );
  const workspace = (short) => join(home(`acme-staff-${short}`), "state/workspace");
  const soul = (short) => readFileSync(join(workspace(short), "SOUL.md"), "utf8");
  await ok("up");
  expect([soul("sales"), soul("finance")]).toEqual(["calm\n", "dry\n"]);
  expect((await ok("workspace", "diff")).files).toEqual([]);

  writeFiles(workspace("sales"), { "SOUL.md": "calm\nloud \u001b[2J a-secret-value\n", ...skill("greet") });
  rmSync(join(workspace("sales"), "my notes é.md"));
  expect((await ok("status")).instances.map(({ healthy, note }) => [healthy, note])).toEqual([
    [true, null],
    [true, "the agent has edited SOUL.md and my notes é.md and uses its own version of the skill greet"],
  ]);
  const plan = await ok("plan");
  expect(plan.changes).toEqual([]);
  expect(plan.warnings).toEqual([
    expect.stringContaining("has edited SOUL.md"),
    expect.stringContaining("own skill greet"),
  ]);
  expect((await creel("doctor")).stdout).toContain("rename or remove workspace/skills/greet/SKILL.md");
  expect((await creel("workspace", "diff")).stdout).toContain(
    "acme-staff-sales: SOUL.md (modified)\n@@ -1,1 +1,2 @@\n calm\n+loud  [redacted]\nacme-staff-sales: my notes é.md (deleted)",
  );

  // The canary is finance, and only sales has the edit that fails the check.
  write({ "shared/SOUL.md": "bad\n" });
  configure({ smoke: [{ skill: "greet" }, { run: '! grep -q bad "$CREEL_HOME/workspace/SOUL.md"' }] });
  expect((await ok("plan")).warnings[0]).toContain("edited SOUL.md, which this release replaces");
  expect(await creel("workspace", "pull", "sales")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("--force"),
  });
  expect(existsSync(join(dir, "own/sales"))).toBe(false);
  expect((await creel("deploy")).code).toBe(3);
  expect(soul("sales")).toContain("loud");

  write({ "shared/SOUL.md": "calm\n" });
  expect((await ok("workspace", "pull", "sales")).files).toEqual([
    { instance: "acme-staff-sales", path: "SOUL.md", change: "modified", file: join(dir, "own/sales/SOUL.md") },
  ]);
  expect(readFileSync(join(dir, "own/sales/SOUL.md"), "utf8")).toBe("calm\nloud \u001b[2J [redacted]\n");

  await ok("sleep", "sales", "--hibernate");
  write({ "own/sales/SOUL.md": "woken\n" });
  await ok("deploy");
  expect((await ok("workspace", "diff")).warnings).toEqual(["acme-staff-sales is asleep, so its files were not read."]);
  await ok("wake", "sales");
  expect([soul("sales"), soul("finance")]).toEqual(["woken\n", "dry\n"]);
  expect((await ok("status")).instances[1]).toMatchObject({ healthy: true, editedFiles: [], hiddenSkills: ["greet"] });
});
