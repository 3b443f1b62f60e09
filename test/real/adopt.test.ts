import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  cachedOpenClaw,
  fingerprint,
  fleetToAdoptInto,
  foldersOfJob,
  livedInOpenClaw,
  stockOpenClaw,
} from "../support/stock.ts";
import { tempDir } from "../support/temp.ts";

// One test, because each step builds on the last. `expectWhole` asks whichever gateway polls Telegram at that moment.
test("an agent goes from a stock install into a fleet and back out, with its conversation whole", async () => {
  const { ok, creel, configure, onHost } = await fleetToAdoptInto();
  const source = await livedInOpenClaw(cachedOpenClaw());
  const { expectWhole } = source;

  // Adopt.
  expect((await creel("adopt", source.state, "--server", "main-1")).json.error.code).toBe("source_running");
  await source.stop();
  const before = fingerprint(source.home);
  const adopted = await ok("adopt", source.state, "--server", "main-1");
  expect(fingerprint(source.home)).toBe(before);
  expect(await onHost("cat workspace/SOUL.md workspace/MEMORY.md")).toMatch(/lighthouse keeper.*boat is blue/s);
  const pool = adopted.settings;
  configure({ pools: { main: pool } });
  await ok("deploy", "--no-snapshot");
  await expectWhole("The lamp needs oil.");
  const state = (await onHost("pwd -P")).trim();
  expect(foldersOfJob(state)).toEqual([state]);
  await onHost("mkdir tools; echo 'A program.' > tools/sextant");

  // Export.
  const folder = join(tempDir(), "keeper");
  await ok("export", "main-1", folder, "--secrets");
  await ok("server", "stop", "--server", "main-1");
  await (await stockOpenClaw(cachedOpenClaw(), { state: folder })).start();
  await expectWhole("The fog has lifted.");
  expect(source.model.requests.at(-1).body).toContain("The greet skill");
  expect(foldersOfJob(folder)).toEqual([folder]);
  expect(readFileSync(join(folder, "tools/sextant"), "utf8")).toBe("A program.\n");
});
