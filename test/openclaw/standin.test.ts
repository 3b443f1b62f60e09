import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { standinCache } from "../support/standin.ts";
import { gatewayContract } from "./contract.ts";
import { localInstance, modelConfig, signal } from "./instance.ts";
import { startModel } from "./model.ts";

const cache = standinCache(["2026.9.6", "2026.9.10"], mkdtempSync(join(tmpdir(), "creel-")));
const runtimes = join(cache, "runtimes");
afterAll(() => rmSync(cache, { recursive: true }));

describe("the stand-in", () => gatewayContract(() => runtimes));

test("the stand-in carries conversations into a newer version, and never back", async () => {
  const [model, instance] = [await startModel(), await localInstance(runtimes)];
  onTestFinished(model.close);
  onTestFinished(instance.remove);
  instance.writeSecrets("some-token", "some-key");
  for (const version of ["2026.9.6", "2026.9.10"]) {
    await instance.activate({ config: modelConfig(model.url), version });
    await instance.start();
    await instance.gateway.chat({ message: `Hello from ${version}`, conversation: "ann" }, signal);
    await instance.stop();
  }
  expect(model.requests.at(-1).body).toContain("Hello from 2026.9.6");
  await instance.activate({ config: modelConfig(model.url), version: "2026.9.6" });
  expect(await instance.launch()).toBe(78);
});
