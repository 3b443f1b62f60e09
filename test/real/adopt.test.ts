import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { until } from "../openclaw/instance.ts";
import {
  cachedOpenClaw,
  fingerprint,
  fleetToAdoptInto,
  foldersOfJob,
  livedInOpenClaw,
  stockOpenClaw,
} from "../support/stock.ts";
import { BOT_TOKEN } from "../support/telegram.ts";
import { tempDir } from "../support/temp.ts";

// One test, because each step builds on the last. `expectWhole` asks whichever gateway polls Telegram at that moment.
test("an agent goes from a stock install into a fleet, to another server and back out, with its conversation whole", async () => {
  const { ok, creel, configure, onHost, spawn } = await fleetToAdoptInto();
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

  // Preview. A gateway that started its channel would call the Bot API with the preview's own random token.
  await ok("backup", "create");
  await ok("preview", "create", "--from", "main-1", "--name", "copy");
  expect((await ok("chat", "copy", "Say pong")).reply).toContain("pong");
  expect(source.model.requests.at(-1).body).toContain("a lighthouse keeper");
  const onCopy = async (line) => (await ok("exec", "copy", "--", line)).stdout;
  expect(await onCopy('cat "$CREEL_HOME/workspace/MEMORY.md"')).toContain("boat is blue");
  expect(JSON.parse(await onCopy("openclaw cron status --json"))).toMatchObject({ enabled: false });
  expect(new Set(source.telegram.calls.map(({ token }) => token))).toEqual(new Set([BOT_TOKEN]));
  await ok("preview", "delete", "copy");

  // Move. The user writes while neither gateway is on the channel.
  configure({ pools: { main: { ...pool, region: "tokyo" } } });
  const moving = spawn("--yes", "move", "main-1");
  await until(() => moving.heard.stderr.includes("copying its state") || moving.child.exitCode !== null);
  const [moved] = await Promise.all([moving.exited, expectWhole("The tide is turning.")]);
  expect(moved, moved.stderr).toMatchObject({ code: 0 });
  const log = await onHost("cat ../logs/gateway.log");
  expect(log.match(/skipping channel start/g)).toHaveLength(1);
  const movedState = (await onHost("pwd -P")).trim();
  expect([movedState === state, foldersOfJob(movedState)]).toEqual([false, [movedState]]);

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
