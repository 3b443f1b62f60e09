import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { testFleet } from "../support/cli.ts";
import { standinCache } from "../support/standin.ts";

test("status and plan name a runtime that is gone from the host", async () => {
  const cacheDir = standinCache();
  const { ok } = await testFleet({ pools: { web: {} } }, { sandbox: { cacheDir } });
  await ok("up");
  rmSync(join(cacheDir, "runtimes"), { recursive: true });
  const said = expect.stringContaining("is missing OpenClaw 2026.9.6 on the host");
  expect([(await ok("status")).instances, (await ok("plan")).changes]).toMatchObject([
    [{ note: said }],
    [{ action: "deploy", reason: said }],
  ]);
});
