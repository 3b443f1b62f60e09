import { expect, test } from "vitest";
import { skill, testFleet } from "../support/cli.ts";

test("a fleet file that names too old an OpenClaw builds nothing, and still lets its fleet be looked after", async () => {
  const { ok, creel, configure, write } = await testFleet({ pools: { web: {} } });
  const [{ release }] = (await ok("up")).instances;
  write(skill("other"));
  await ok("deploy");

  configure({ openclaw: { version: "2026.7.1" } });
  for (const command of ["validate", "deploy"]) {
    expect(await creel(command, "--yes", "--json")).toMatchObject({
      code: 2,
      json: { error: { code: "openclaw_too_old", message: expect.stringContaining("2026.9.4") } },
    });
  }
  expect((await ok("backup", "create")).backups).toHaveLength(1);
  await ok("rollback");
  expect((await ok("status")).instances).toMatchObject([{ release, healthy: true }]);
  await ok("destroy");
  expect((await ok("status")).instances).toMatchObject([{ state: "missing" }]);
});
