import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { parseEnv } from "node:util";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { run } from "../../src/cli/program.ts";
import { runCli } from "../support/cli.ts";
import { tempDir } from "../support/temp.ts";

function folder(files = {}) {
  const dir = tempDir(files);
  const creel = (...args) => runCli(["-f", join(dir, "fleet.yaml"), "--json", ...args]);
  return { dir, creel, read: (path) => readFileSync(join(dir, path), "utf8") };
}

test.each([
  ["anthropic/claude-opus-5", "telegram", "sandbox", ["ANTHROPIC_API_KEY", "TELEGRAM_BOT_TOKEN"]],
  ["openai/gpt-6", "telegram", "digitalocean", ["DIGITALOCEAN_TOKEN", "OPENAI_API_KEY", "TELEGRAM_BOT_TOKEN"]],
  ["OpenAI/gpt-6", "Discord", "hetzner", ["DISCORD_BOT_TOKEN", "HCLOUD_TOKEN", "OPENAI_API_KEY"]],
  ["ollama/qwen3:8b", "whatsapp", "ssh", []],
  [
    "my-server/org/m1",
    "slack",
    "sandbox",
    ["MY_SERVER_API_KEY", "MY_SERVER_BASE_URL", "SLACK_APP_TOKEN", "SLACK_BOT_TOKEN"],
  ],
])("init for %s on %s at %s validates, and asks for %j", async (model, channel, provider, variables) => {
  const { creel, read, dir } = folder();
  expect((await creel("init", "--model", model, "--channel", channel, "--provider", provider)).code).toBe(0);
  expect((await creel("validate")).json).toMatchObject({ valid: true, warnings: [] });
  expect(parse(read("fleet.yaml"))).toMatchObject({ provider: { type: provider }, workspace: "./workspace" });
  expect(read("openclaw.json")).toContain(`primary: "${model.toLowerCase()}"`);
  const hasEnv = readdirSync(dir).includes(".env");
  expect(hasEnv ? Object.keys(parseEnv(read(".env"))).sort() : []).toEqual(variables);
  if (hasEnv) expect(statSync(join(dir, ".env")).mode & 0o077).toBe(0);
});

test.each([
  [["--model", "claude"], "PROVIDER/MODEL"],
  [["--model", 'a/b", evil: "'], "PROVIDER/MODEL"],
  [["--model", "antropic/claude"], "Did you mean anthropic/claude?"],
  [["--channel", "telegam"], "Did you mean telegram?"],
  [["--provider", "aws"], "It knows sandbox"],
])("init %j writes nothing", async (flags, hint) => {
  const { creel, dir } = folder();
  expect(await creel("init", ...flags)).toMatchObject({
    code: 2,
    json: { error: { hint: expect.stringContaining(hint) } },
  });
  expect(readdirSync(dir)).toEqual([]);
});

test("init keeps a persona that is there, and adds only what .env lacks", async () => {
  const { creel, read } = folder({ ".env": "export XAI_API_KEY=mine", "workspace/SOUL.md": "mine" });
  const { json } = await creel("init", "--model", "xai/grok", "--channel", "telegram");
  expect(json.kept).toEqual([expect.stringMatching(/workspace\/SOUL.md$/)]);
  expect(read("workspace/SOUL.md")).toBe("mine");
  expect(parseEnv(read(".env"))).toEqual({ XAI_API_KEY: "mine", TELEGRAM_BOT_TOKEN: "" });
});

test.each([
  ["nonsense\nxai/grok\ntelegram\n\n", 0, ["XAI_API_KEY", "TELEGRAM_BOT_TOKEN"]],
  ["\n\n\n", 0, []],
  ["xai/grok\n", 2, undefined],
])("on a terminal, the answers %j exit %i", async (answers, code, secrets) => {
  const { dir, read } = folder();
  const terminal = () => Object.assign(new PassThrough(), { isTTY: true });
  const io = { env: {}, stdin: terminal().end(answers), stdout: terminal(), stderr: terminal().resume() };
  expect(await run(["init", "-f", join(dir, "fleet.yaml")], { ...io, signal: new AbortController().signal })).toBe(
    code,
  );
  if (secrets) expect(Object.keys(parse(read("fleet.yaml")).secrets ?? {})).toEqual(secrets);
  else expect(readdirSync(dir)).toEqual([]);
});
