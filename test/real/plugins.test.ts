import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { inheritedEnv } from "../../src/sandbox/environment.ts";
import { localInstance, signal, until } from "../openclaw/instance.ts";
import { startChatService } from "../support/chat-service.ts";
import { testFleet } from "../support/cli.ts";
import { tempDir } from "../support/temp.ts";

const OFFICIAL = ["@openclaw/discord@2026.9.6", "@openclaw/slack@2026.9.6"];

const META = { lastTouchedVersion: "2026.3.2", lastTouchedAt: "2026-03-04T10:00:00.000Z" };

const THROWS = {
  "throws/package.json": '{ "name": "throws", "type": "module", "openclaw": { "extensions": ["./index.js"] } }',
  "throws/openclaw.plugin.json": '{ "id": "throws", "configSchema": {}, "activation": { "onStartup": true } }',
  "throws/index.js": 'export default { id: "throws", register() { throw new Error("no such luck"); } };',
};

// One test, because each step builds on the last and a gateway takes half a minute to start.
test("official channels answer, with older config keys, and again after a plugin fails a deploy", async () => {
  const person = "135000000000000777";
  const discord = await startChatService("discord", { conversation: person, sender: person });
  const slack = await startChatService("slack", { conversation: "D1234567890", sender: "U1234567890" });
  const { channels } = slack.createGatewayConfig(discord.createGatewayConfig({}));
  const env = {
    DISCORD_API_URL: `${discord.manifest.endpoints.apiRoot}/v10`,
    DISCORD_TOKEN: channels.discord.token,
    SLACK_API_URL: slack.manifest.endpoints.apiRoot,
    SLACK_TOKEN: channels.slack.botToken,
    SLACK_SECRET: channels.slack.signingSecret,
  };
  const current = {
    // The bundled plugins take most of a start, and none is needed here.
    plugins: { allow: ["discord", "slack"], slots: { memory: "none" } },
    channels: {
      discord: { ...channels.discord, token: "${DISCORD_TOKEN}", allowFrom: ["*"] },
      slack: { ...channels.slack, botToken: "${SLACK_TOKEN}", signingSecret: "${SLACK_SECRET}" },
    },
  };
  // Only the plugin knows how to migrate `dm.policy`. If that were lost, the person would get a pairing code.
  const { dmPolicy: policy, allowFrom, ...rest } = current.channels.discord;
  const older = {
    ...current,
    meta: META,
    channels: { ...current.channels, discord: { ...rest, dm: { policy, allowFrom } } },
  };
  const { ok, creel, configure, write, home } = await testFleet(
    {
      openclaw: { config: "openclaw.json", plugins: OFFICIAL },
      secrets: Object.fromEntries(Object.keys(env).map((name) => [name, { env: name }])),
      pools: { web: { instances: 1 } },
    },
    { real: true, env, files: { "openclaw.json": JSON.stringify(older) } },
  );
  const read = (path) => readFileSync(join(home("acme-web-1"), path), "utf8");
  const expectAnswers = async (word) => {
    const cfg = JSON.parse(read("state/openclaw.json"));
    await slack.bindGateway({ baseUrl: `http://127.0.0.1:${cfg.gateway.port}`, cfg, signal });
    await until(async () => (await ok("status")).instances[0].channels.every(({ state }) => state === "connected"));
    for (const service of [discord, slack]) expect(await service.ask(`Say ${word}`, word)).toContain("offline model");
  };

  await ok("up");
  await expectAnswers("lighthouse");
  expect(read("logs/gateway.log")).toMatch(/creel: OpenClaw migrated an older setting.*dm\.policy/);

  write({ ...THROWS, "openclaw.json": JSON.stringify(current) });
  configure({ openclaw: { config: "openclaw.json", plugins: [...OFFICIAL, "./throws"] } });
  const { code, json } = await creel("--yes", "--json", "deploy");
  expect([code, json.error.message]).toEqual([3, expect.stringMatching(/"plugins".*throws.*no such luck/)]);
  await expectAnswers("harbour");
  expect(read("logs/gateway.log")).not.toContain("PluginTrustRefusalError");
});

/** Validates a config as the canary does, with the OpenClaw that the first test installed. No gateway starts. */
async function validated(config) {
  const runtimes = join(inheritedEnv(process.env).CREEL_CACHE_DIR, "runtimes");
  const instance = await localInstance(runtimes);
  onTestFinished(() => instance.remove());
  instance.writeSecrets("the-gateway-token", "the-model-key");
  await instance.activate({ config });
  const [home, scratch] = [instance.home, tempDir()];
  const env = { PATH: process.env.PATH, HOME: home, CREEL_RUNTIMES: runtimes };
  const output = execFileSync(process.execPath, [join(home, "current/launcher/launch.ts"), "validate", scratch], {
    env,
  });
  return {
    home,
    problems: JSON.parse(output),
    config: JSON.parse(readFileSync(join(scratch, "openclaw.json"), "utf8")),
  };
}

test("OpenClaw migrates older keys for the canary, and keeps secrets and workspaces as they were", async () => {
  const key = "${MODEL_KEY}";
  const { home, problems, config } = await validated({
    meta: META,
    defaultModel: "acme/large",
    agents: {
      list: [
        { id: "first", systemPromptOverride: "Be brief." },
        { id: "chief", default: true },
      ],
    },
    routing: { groupChat: { historyLimit: 5 } },
    messages: { tts: { provider: "elevenlabs", elevenlabs: { apiKey: key } } },
    channels: { telegram: { botToken: key, apiRoot: "http://127.0.0.1:9", streamMode: "partial" } },
  });
  expect(problems).toEqual([]);
  expect(config).toMatchObject({
    agents: { defaults: { model: "acme/large" } },
    messages: { groupChat: { historyLimit: 5 } },
    tts: { providers: { elevenlabs: { apiKey: key } } },
    channels: { telegram: { botToken: { source: "file", id: "/MODEL_KEY" }, streaming: { mode: "partial" } } },
  });
  expect(config.agents.entries).toEqual({ first: {}, chief: { workspace: join(home, "state/workspace") } });
  expect(config.plugins.load.paths).toEqual([expect.stringMatching(/plugins\/creel$/)]);
  expect(JSON.stringify(config)).not.toContain("the-model-key");
});

test("a misspelt key beside older ones is refused, not dropped", async () => {
  const { problems } = await validated({ meta: META, gatewey: {} });
  expect(problems).toContainEqual(expect.stringContaining("gatewey"));
});
