import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { assertTakesLogins } from "../../src/assistant/command-line.ts";
import { testFleet } from "../support/cli.ts";

// What needs OpenClaw's own commands is in test/real/logins.test.ts. The stand-in has no `doctor`, so a repair fails.
test("refusals change nothing, and a failed repair names its copy and brings the gateway back", async () => {
  const { ok, creel, home } = await testFleet({ pools: { web: {} } });
  await ok("up");
  const failure = async (...args) => {
    const { code, json } = await creel("--json", ...args);
    return { exit: code, ...json.error };
  };

  expect((await ok("exec", "web-1", "--tty", "--", "test -t 1 && echo terminal")).stdout).toContain("terminal");
  expect((await creel("exec", "web-1", "--", "test -t 1")).code).toBe(1);
  expect(await creel("exec", "web-1", "--", "openclaw", "plugins", "install", "weather@1.0.0")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('plugins: ["weather@1.0.0"]'),
  });
  expect(await failure("channel", "login", "web-1", "whatsapp")).toMatchObject({ exit: 2, code: "unknown_channel" });
  expect(await failure("channel", "approve", "web-1", "--owner")).toMatchObject({ exit: 2, code: "usage" });
  expect(await failure("model", "login", "web-1", "x", "--stdin")).toMatchObject({ exit: 2, code: "empty_input" });
  expect(await failure("model", "login", "web-1", "openai/gpt")).toMatchObject({ exit: 2, code: "bad_provider" });

  const { hint } = await failure("exec", "web-1", "--", "openclaw doctor --fix");
  const [backup] = (await ok("backup", "list")).backups;
  expect(hint).toBe(`The state from before is in backup ${backup.id}.`);

  // With nowhere to put an archive, the folder is copied.
  const folder = home("acme-web-1");
  writeFileSync(join(folder, "state/note"), "kept");
  await ok("exec", "web-1", "--", 'rm -r "$CREEL_HOME/archives"');
  const second = await failure("repair", "web-1");
  const copy = join(folder, "set-aside", readdirSync(join(folder, "set-aside"))[0]);
  expect(second).toMatchObject({ exit: 1, hint: expect.stringContaining(copy) });
  expect(readFileSync(join(copy, "note"), "utf8")).toBe("kept");

  expect((await ok("status")).instances).toMatchObject([{ healthy: true }]);
  const repairs = (await ok("history")).entries.filter(({ action }) => action === "repair");
  expect(repairs).toMatchObject([{ outcome: "failed" }, { outcome: "failed" }]);
});

test("a release with the first launcher must be deployed anew", () => {
  const state = { current: { manifest: { id: "4f1c9a2", files: { "launcher/launch.ts": {} } } } };
  expect(() => assertTakesLogins({ name: "acme-web-1" }, state)).toThrow(
    expect.objectContaining({ code: "release_too_old", hint: "Run `creel deploy` first." }),
  );
});
