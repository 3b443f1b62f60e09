import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { writeReport } from "../../src/release/report.ts";
import { tempDir } from "../support/temp.ts";

async function reportOf(instances) {
  const checks = { before: [], after: [], rollback: [] };
  const plain = { outcome: "deployed", from: "a", to: "b", snapshots: {}, timings: {}, steps: [], checks };
  const summary = {
    id: "0a1b2c3d",
    fleet: "acme",
    outcome: "deployed",
    actor: "ci",
    durationMs: 1,
    message: "",
    instances: instances.map((instance) => ({ ...plain, ...instance })),
  };
  const dir = tempDir();
  await writeReport({ config: {}, env: {} }, summary, dir);
  return readFileSync(join(dir, "report.md"), "utf8");
}

test("a rollout that only warned says so above its tables", async () => {
  const after = [{ check: "skill: banner", outcome: "warned", detail: "it needs <b>figlet</b>" }];
  const report = await reportOf([{ name: "acme-web-1", checks: { before: [], after, rollback: [] } }]);
  const [top] = report.split("| Instance");
  expect(top).toContain(String.raw`**Warning** on acme-web-1, skill: banner: it needs \<b\>figlet\</b\>`);
});

test("the step times of 100 instances take one row a step, which names the slowest", async () => {
  const instances = Array.from({ length: 100 }, (_, index) => ({
    name: `acme-web-${index + 1}`,
    steps: [{ step: "upload", startMs: 0, ms: 10 * (index + 1) }],
  }));
  instances[6].steps.push(...[2000, 3000].map((ms) => ({ step: "switch > drain", startMs: 70, ms })));
  const [, times] = (await reportOf(instances)).split("## Step times\n\n");
  expect(times.trim().split("\n").slice(2)).toEqual([
    "| upload | 100 | 0.50 s | 1.00 s | acme-web-100 |",
    String.raw`| switch \> drain | 1 | 5.00 s | 5.00 s | acme-web-7 |`,
  ]);
});
