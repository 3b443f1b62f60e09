import { describe, expect, test } from "vitest";
import { pollingChannelSecrets } from "../../src/openclaw/polling-channels.ts";
import { buildRelease } from "../../src/release/build/release.ts";
import { builtFrom, manifestOf, poolIn, poolWithConfig, problemsOf, skillText } from "../support/release.ts";
import { tempDir } from "../support/temp.ts";

const TOKEN = "OPENCLAW_GATEWAY_TOKEN";
const ref = (name) => ({ source: "file", provider: "creel", id: `/${name}` });
const modelKey = (apiKey) => ({ models: { providers: { openai: { apiKey } } } });

async function built(config, secrets?) {
  const { release } = await buildRelease(poolWithConfig(config, secrets));
  return { config: JSON.parse(await release.read("openclaw.json")), reloadable: release.manifest.reloadableSecrets };
}

describe("the merge", () => {
  test("lays the user's JSON5 over the defaults", async () => {
    const { config } = await built(`\uFEFF// ours\r\n{ update: { checkOnStart: true }, tools: { deny: ['exec'], },
      gateway: { mode: "local", auth: { token: "\${${TOKEN}}", allowTailscale: false } } }`);
    expect(config).toEqual({
      gateway: {
        mode: "local",
        auth: { mode: "token", token: ref(TOKEN), allowTailscale: false },
        http: { endpoints: { chatCompletions: { enabled: true } } },
        reload: { mode: "off" },
      },
      update: { checkOnStart: true },
      skills: { load: { watch: true } },
      telemetry: { enabled: false },
      discovery: { mdns: { mode: "off" } },
      models: { catalogRefresh: { enabled: false } },
      plugins: { entries: { creel: { hooks: { allowConversationAccess: true } } } },
      tools: { deny: ["exec"] },
    });
  });

  test.each([
    ["{\n a: 1\n b: 2 }", "openclaw.json:3  This is not JSON5"],
    ["```json\n{}\n```", "Remove the Markdown fence"],
    ["", "The file is empty"],
    ["[]", "must hold one object"],
    [`{ a: ${"[".repeat(20_000)}${"]".repeat(20_000)} }`, "levels deep"],
    ["{ a: [NaN] }", "a.0 is NaN"],
    ["{ gateway: null }", "gateway must be an object"],
  ])("refuses case %#", async (text, problem) => {
    expect(await problemsOf(poolWithConfig(text))).toEqual([expect.stringContaining(problem)]);
  });
});

describe("secrets", () => {
  test.each(["${KEY}", "$KEY", { source: "env", provider: "default", id: "KEY" }, ref("KEY")])(
    "written as %j rotate without a restart",
    async (spelling) => {
      const { config, reloadable } = await built(modelKey(spelling), ["KEY", "UNUSED"]);
      expect(config.models.providers.openai.apiKey).toEqual(ref("KEY"));
      expect(reloadable).toEqual(["KEY", TOKEN]);
    },
  );

  test.each([
    { hooks: { token: "${KEY}" } },
    { mcp: { servers: { a: { headers: { Authorization: "Bearer ${KEY}" } } } } },
    { memory: { search: { remote: { apiKey: "KEY" } } } },
  ])("stay in the environment when also used as in %j", async (other) => {
    const { config, reloadable } = await built({ ...modelKey("${KEY}"), ...other }, ["KEY"]);
    expect(config).toMatchObject(other);
    expect(reloadable).toEqual([TOKEN]);
  });

  test("stay in the environment when a skill requires them there, which takes a restart", async () => {
    const withSkill = (metadata) => {
      const files = {
        "openclaw.json": JSON.stringify(modelKey("${KEY}")),
        "skills/w/SKILL.md": skillText("w", metadata),
      };
      return manifestOf(poolIn(tempDir(files), { config: true, secrets: ["KEY"] }));
    };
    const needy = await withSkill("metadata:\n  openclaw: { requires: { env: [KEY] } }\n");
    expect(needy.reloadableSecrets).toEqual([TOKEN]);
    expect(needy.runtime).not.toBe((await withSkill("")).runtime);
  });

  test("must be declared", async () => {
    const config = { ...modelKey("${OPENAI_APIKEY}"), messages: { a: "${OTHER} and $${ESCAPED}" } };
    expect(await problemsOf(poolWithConfig(config, ["OPENAI_API_KEY"]))).toEqual([
      expect.stringMatching(/models.providers.openai.apiKey uses .* Did you mean OPENAI_API_KEY\?/),
      expect.stringContaining("messages.a uses ${OTHER}, which no secret declares"),
    ]);
  });

  test.each([
    [modelKey("marker"), "models.providers.openai.apiKey"],
    [{ ...modelKey("${K}"), env: { vars: { K: "marker" } } }, "models.providers.openai.apiKey"],
    [{ hooks: { token: "marker" } }, "hooks.token"],
    [{ hooks: { token: "your-marker-4f9a1c07be52d3" } }, "hooks.token"],
    [{ channels: { twitch: { accessToken: "oauth:marker" } } }, "channels.twitch.accessToken"],
    [{ env: { vars: { GROQ_API_KEY: "marker" } } }, "env.vars.GROQ_API_KEY"],
    [{ a: { headers: { Authorization: "Bearer marker" } } }, "a.headers.Authorization"],
    [{ a: { url: "postgres://app:marker@db.test/app" } }, "a.url"],
    [{ a: { args: ["--key", `sk-marker${"0".repeat(30)}`] } }, "a.args.1"],
  ])("are refused when written out, and never shown: case %#", async (config, key) => {
    const problems = await problemsOf(poolWithConfig(config));
    expect(problems).toEqual([expect.stringContaining(`${key} holds a credential`)]);
    expect(problems[0]).not.toContain("marker");
  });

  test.each([
    "OLLAMA_API_KEY",
    "AWS_PROFILE",
    "oauth:chutes",
    "minimax-oauth",
    "apple-fm-local",
    "sk-no-key-required",
    "EMPTY",
  ])("are not seen in the marker %s", async (marker) => {
    expect(await builtFrom(modelKey(marker))).toMatchObject({ config: modelKey(marker), warnings: [] });
  });

  test.each([
    "sk-...",
    "<key>",
    "YOUR_KEY",
    "replace-me",
    "GEMINI_KEY_HERE",
    "__OPENCLAW_REDACTED__",
    "ACME_API_KEY",
    "env:ACME",
  ])("are asked for where the placeholder %s stands", async (text) => {
    const { warnings } = await builtFrom(modelKey(text));
    expect(warnings).toEqual([expect.stringContaining("models.providers.openai.apiKey holds a placeholder")]);
  });

  test("are not seen where there are none", async () => {
    const harmless = {
      models: { providers: { ollama: { apiKey: "ollama-local", headers: { "X-Title": "Acme" }, maxTokens: 5 } } },
      channels: { telegram: { tokenFile: "/run/token" } },
      env: { vars: { REGION: "eu" } },
      a: { url: "postgres://app:${KEY}@${REGION}.db.test/app" },
    };
    expect((await built(harmless, ["KEY"])).config).toMatchObject(harmless);
  });
});

test.each([
  ["a well-known variable", {}, ["TELEGRAM_BOT_TOKEN", "OPENAI_API_KEY"], ["telegram TELEGRAM_BOT_TOKEN"]],
  ["a named token", { discord: { token: "${BOT}" } }, ["BOT", "DISCORD_BOT_TOKEN"], ["discord BOT"]],
  ["a webhook", { telegram: { webhookUrl: "https://a.test" } }, ["TELEGRAM_BOT_TOKEN"], []],
  ["a disabled channel", { discord: { enabled: false } }, ["DISCORD_BOT_TOKEN"], []],
  ["socket mode", { slack: {} }, ["SLACK_APP_TOKEN"], ["slack SLACK_APP_TOKEN"]],
  ["HTTP mode", { slack: { mode: "http" } }, ["SLACK_APP_TOKEN"], []],
  [
    "several accounts",
    { telegram: { accounts: { a: { botToken: "${A}" }, b: { botToken: "${B}", webhookUrl: "https://b.test" } } } },
    ["A", "B"],
    ["telegram A"],
  ],
])("finds the tokens of polling channels, given %s", async (_, channels, secrets, expected) => {
  const found = await pollingChannelSecrets(poolWithConfig({ channels }, secrets));
  expect(found.map(({ channel, secret }) => `${channel} ${secret}`)).toEqual(expected);
});
