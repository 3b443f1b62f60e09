import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { WAKING } from "../../../src/controller/message-wake/message-waker.ts";
import { Label } from "../../../src/model/labels.ts";
import { PAUSE_NOTICE } from "../../../src/plugin/spend.ts";
import { BOT_TOKEN, messageUpdate, startTelegram } from "../../support/telegram.ts";
import { asleep, running, soon } from "../http/scripted.ts";
import { doorRig, refusalOf } from "./rig.ts";

const [OWNER, STRANGER] = [1001, 666];
const NOBODY_PAIRED = { "creel-paired": "1-0" };
const ann = running("acme-web-ann", { secrets: { HOOK: "secret-of-ann" } });
const bob = running("acme-web-bob", { secrets: { HOOK: "secret-of-bob" } });

async function rigOf(instances, env = {}) {
  const telegram = await startTelegram();
  onTestFinished(telegram.close);
  const rig = await doorRig(instances, {
    pool: { instances: ["ann", "bob"], secrets: { BOT: { env: "BOT" }, HOOK: { env: "HOOK_${INSTANCE}" } } },
    env: { BOT: BOT_TOKEN, HOOK_ANN: "secret-of-ann", HOOK_BOB: "secret-of-bob", ...env },
  });
  const webhook = { webhookUrl: "https://example.com/in", webhookSecret: "${HOOK}", webhookPort: 8790 };
  const channels = { telegram: telegram.config({ botToken: "${BOT}", allowFrom: [OWNER], ...webhook }) };
  rig.controller.world.openclawConfig = async () => ({ channels });
  const post = (secret, from, path = "/in") =>
    rig.send(undefined, path, {
      method: "POST",
      headers: { "x-telegram-bot-api-secret-token": secret },
      body: JSON.stringify(messageUpdate(1, "Hello", { from })),
    });
  return { ...rig, telegram, post };
}

test("an update goes to OpenClaw's own port and path on the instance whose secret it has", async () => {
  const { post, gateway } = await rigOf([ann, bob]);
  for (const path of ["/in", "/instances/bob/telegram-webhook"])
    expect((await post("secret-of-bob", STRANGER, path)).headers.get("x-creel-instance")).toBe("acme-web-bob");
  expect(gateway.ports).toEqual([8790, 8790]);
  const headers = { "x-telegram-bot-api-secret-token": "secret-of-bob" };
  expect(gateway.heard[0]).toMatchObject({ url: "/telegram-webhook", headers, body: expect.stringContaining("Hello") });
  for (const path of ["/v1/chat/completions", "/instances/ann/in"])
    expect(await refusalOf(post("secret-of-bob", OWNER, path))).toBe("401 unauthorized");
});

test("a wrong secret and a stranger wake nothing, and the owner is told once and delivered", async () => {
  const { post, show, woken, telegram, gateway } = await rigOf([asleep(ann, NOBODY_PAIRED), bob]);
  expect(await refusalOf(post("a-wrong-secret", OWNER))).toBe("401 unauthorized");
  expect((await post("secret-of-ann", STRANGER)).status).toBe(200);
  expect([woken, telegram.calls, gateway.heard]).toEqual([[], [], []]);

  const held = [post("secret-of-ann", OWNER), post("secret-of-ann", OWNER)];
  await soon(() => [woken.length, telegram.sent.length]).toEqual([4, 1]);
  await show([ann, bob]);
  expect((await Promise.all(held)).map(({ status }) => status)).toEqual([200, 200]);
  expect([telegram.sent, gateway.heard.length]).toMatchObject([[{ chat: OWNER, text: WAKING }], 2]);
});

test("a stranger's update that meets an instance on its way to sleep does not bring it back", async () => {
  const falling = { ...ann, server: { ...asleep(ann).server, status: "running" } };
  const { post, show, woken, gateway } = await rigOf([ann]);
  gateway.listening = false;
  const held = post("secret-of-ann", STRANGER);
  await soon(() => gateway.dials).toBeGreaterThan(0);
  await show([falling]);
  await setTimeout(600);
  await show([asleep(ann, NOBODY_PAIRED)]);
  expect([(await held).status, woken]).toEqual([200, []]);
});

test("an update that the controller cannot judge stays with Telegram", async () => {
  const { post, woken, alerts } = await rigOf([asleep(ann, NOBODY_PAIRED)], { BOT: undefined });
  expect([await refusalOf(post("secret-of-ann", OWNER)), woken]).toEqual(["503 not_ready", []]);
  expect(alerts).toMatchObject([{ text: expect.stringContaining("It needs BOT") }]);
});

test("a paused sleeper is not woken: the owner is told once, and Telegram keeps the update", async () => {
  const { post, woken, telegram } = await rigOf([asleep(ann, { ...NOBODY_PAIRED, [Label.paused]: "9999999999999" })]);
  for (const _ of [1, 2]) expect(await refusalOf(post("secret-of-ann", OWNER))).toBe("503 not_ready");
  expect([woken, telegram.sent]).toMatchObject([[], [{ chat: OWNER, text: PAUSE_NOTICE }]]);
});
