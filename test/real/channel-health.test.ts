import { expect, onTestFinished, test } from "vitest";
import { skill } from "../support/cli.ts";
import { localFleet } from "../support/local-fleet.ts";
import { BOT_TOKEN, NEXT_BOT_TOKEN, startTelegram } from "../support/telegram.ts";

const REFUSED_TOKEN = "7000000001:a-token-that-telegram-refuses";

// One test, because each step builds on the last and a gateway takes half a minute to start.
test("real OpenClaw and Telegram: a refused rotation, a revoked token, a release that breaks it, an outage", async () => {
  const telegram = await startTelegram({ tokens: [BOT_TOKEN, NEXT_BOT_TOKEN] });
  onTestFinished(telegram.close);
  const config = (botToken) => {
    const channels = { telegram: telegram.config({ botToken, dmPolicy: "allowlist", allowFrom: ["1001"] }) };
    return { "openclaw.json": JSON.stringify({ channels }) };
  };
  const dotEnv = (token) => ({ ".env": `BOT=${token}\nOTHER_BOT=${REFUSED_TOKEN}\n` });
  const { ok, creel, write } = localFleet(
    {
      openclaw: { config: "openclaw.json" },
      secrets: { BOT: { env: "BOT" }, OTHER_BOT: { env: "OTHER_BOT" } },
      deploy: { snapshot: false },
      pools: { web: { instances: 1 } },
    },
    { ...skill("greet"), ...config("${BOT}"), ...dotEnv(BOT_TOKEN) },
  );
  const health = async () => (await ok("status")).instances[0];
  const answers = () => telegram.send("Hello").reply(/offline model/);
  const connected = { healthy: true, degraded: false, channels: [{ id: "telegram", state: "connected" }] };
  const down = { healthy: false, degraded: true, channels: [{ id: "telegram", account: "default", state: "down" }] };
  expect((await ok("up")).instances).toMatchObject([connected]);

  write(dotEnv(REFUSED_TOKEN));
  const refused = await creel("secrets", "rotate", "BOT");
  expect([refused.code, refused.json.error.message]).toEqual([1, expect.stringContaining("telegram is down")]);
  expect(await health()).toMatchObject(connected);
  await answers();

  telegram.revoke(BOT_TOKEN);
  expect(await health()).toMatchObject(down);
  write(skill("weather"));
  expect((await ok("deploy")).rollout.instances).toMatchObject([{ outcome: "deployed", restarted: false }]);
  expect((await creel("secrets", "rotate", "BOT")).code).toBe(1);

  write(dotEnv(NEXT_BOT_TOKEN));
  expect((await ok("secrets", "rotate", "BOT")).instances).toMatchObject([{ restarted: false }]);
  expect(await health()).toMatchObject(connected);

  write(config("${OTHER_BOT}"));
  const broken = await creel("deploy");
  expect([broken.code, broken.json.error.message]).toEqual([3, expect.stringContaining('"channel: telegram"')]);
  await answers();
  expect(telegram.sent.at(-1).token).toBe(NEXT_BOT_TOKEN);

  telegram.hang();
  expect(await health()).toMatchObject(down);
});
