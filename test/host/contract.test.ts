import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe } from "vitest";
import { openTestSandbox } from "../support/sandbox.ts";
import { standinCache } from "../support/standin.ts";
import { hostContract } from "./contract.ts";
import { sandboxServer } from "./fixtures.ts";

const cacheDir = standinCache(undefined, mkdtempSync(join(tmpdir(), "creel-")));
const sandbox = await openTestSandbox({ cacheDir });
afterAll(async () => {
  await sandbox.close();
  rmSync(cacheDir, { recursive: true });
});

describe("a sandbox host with the stand-in gateway", () => hostContract(() => sandboxServer(sandbox)));
