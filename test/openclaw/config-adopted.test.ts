import { expect, test } from "vitest";
import { envLine, parseEnvFile } from "../../src/config/env-file.ts";
import { adoptConfig } from "../../src/openclaw/config-adopted.ts";
import { wireSecrets } from "../../src/openclaw/config-secrets.ts";

test("each way to keep a secret becomes a variable, and a release takes the result", async () => {
  const files = { "/run/keys.json": '{ "a/b": { "key": "from-a-json-file" } }', "/run/bot": "from-a-token-file\n" };
  const own = {
    wizard: { lastRunAt: "2026-07-01" },
    gateway: { port: 1234, auth: { mode: "token", token: "the-old-gateway-token" } },
    env: { vars: { BRAVE_API_KEY: "from-the-env-block", REGION: "north" } },
    secrets: { providers: { keys: { source: "file", path: "/run/keys.json", mode: "json" } } },
    channels: {
      telegram: { tokenFile: "/run/bot" },
      slack: { botToken: { source: "env", provider: "default", id: "SLACK" } },
    },
    models: {
      providers: {
        openai: { apiKey: { source: "file", provider: "keys", id: "/a~1b/key" } },
        ollama: { apiKey: "ollama" },
      },
    },
    mcp: { servers: { "7": { url: "https://me:hunter22@db.invalid", headers: { "X-Auth": "from-a-header" } } } },
  };
  const { config, secrets } = await adoptConfig(
    own,
    ["OPENAI_API_KEY=from-the-env-file\nOPENCLAW_GATEWAY_TOKEN=old"],
    async (path) => files[path],
  );
  expect(Object.fromEntries([...secrets].map(([name, value]) => [name, value?.reveal()]))).toEqual({
    BRAVE_API_KEY: "from-the-env-block",
    OPENAI_API_KEY: "from-the-env-file",
    OPENAI_API_KEY_2: "from-a-json-file",
    SLACK: undefined,
    TELEGRAM_BOT_TOKEN: "from-a-token-file",
    URL: "https://me:hunter22@db.invalid",
    X_AUTH: "from-a-header",
  });
  expect(JSON.stringify(config)).not.toMatch(/from-|hunter|old-gateway|\/run\/|wizard|gateway/);
  expect(config).toMatchObject({
    env: { vars: { REGION: "north" } },
    models: { providers: { ollama: { apiKey: "ollama" } } },
  });
  const problems = [];
  const note = (_, text) => problems.push(text);
  wireSecrets(config, [...secrets.keys()], { refuse: note, warn: note });
  expect(problems).toEqual([]);
});

test.each(["plain", "", "a b #c", `"'\\n$HOME`, "two\nlines\r", "“curly”"])("%j survives .env", (value) => {
  expect(parseEnvFile(envLine("A", value), ".env")).toEqual({ values: { A: value }, problems: [] });
});
