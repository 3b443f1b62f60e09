import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { writeReport } from "../../src/release/report.ts";
import { tempDir } from "../support/temp.ts";

test("a rollout that only warned says so above its tables", async () => {
  const after = [{ check: "skill: banner", outcome: "warned", detail: "it needs <b>figlet</b>" }];
  const checks = { before: [], after, rollback: [] };
  const instances = [
    { name: "acme-web-1", outcome: "deployed", from: "a", to: "b", snapshots: {}, timings: {}, checks },
  ];
  const summary = {
    id: "0a1b2c3d",
    fleet: "acme",
    outcome: "deployed",
    actor: "ci",
    durationMs: 1,
    message: "",
    instances,
  };
  const dir = tempDir();
  await writeReport({ config: {}, env: {} }, summary, dir);
  const [top] = readFileSync(join(dir, "report.md"), "utf8").split("| Instance");
  expect(top).toContain(String.raw`**Warning** on acme-web-1, skill: banner: it needs \<b\>figlet\</b\>`);
});
