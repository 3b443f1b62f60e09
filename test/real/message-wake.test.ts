import { expect, onTestFinished, test } from "vitest";
import { loadFleet } from "../../src/config/load.ts";
import { openWorld } from "../../src/context/open-world.ts";
import { operate } from "../../src/context/operation.ts";
import { WAKING } from "../../src/controller/message-wake/message-waker.ts";
import { observe } from "../../src/observe/observe.ts";
import { runCli, skill, testFleet } from "../support/cli.ts";
import { freePort } from "../support/port.ts";
import { BOT_TOKEN, startTelegram } from "../support/telegram.ts";

const HOOK_BOT = "7000000002:token-of-the-local-bot-with-a-webhook";
const [OWNER, FRIEND, STRANGER] = [1001, 2002, 666];
const ANSWER = /offline model/;

const eventually = (probe) => expect.poll(probe, { timeout: 300_000, interval: 250 });

// One test, because each step builds on the last and a gateway takes half a minute to start.
test("real OpenClaw is woken by its people's messages, polled or posted, and by no stranger's", async ({ signal }) => {
  const telegram = await startTelegram({ tokens: [BOT_TOKEN, HOOK_BOT] });
  onTestFinished(telegram.close);
  const [api, door, webhookPort] = [await freePort(), await freePort(), await freePort()];
  const webhookUrl = `http://127.0.0.1:${door}/telegram-webhook`;
  const accounts = {
    default: { botToken: "${BOT}" },
    hook: { botToken: "${HOOK_BOT}", webhookUrl, webhookSecret: "${HOOK_SECRET}", webhookPort },
  };
  const channels = { telegram: telegram.config({ botToken: undefined, allowFrom: [OWNER], accounts }) };
  const env = { BOT: BOT_TOKEN, HOOK_BOT, HOOK_SECRET: "the-secret-of-the-webhook" };
  const fleet = await testFleet(
    {
      openclaw: { config: "openclaw.json" },
      secrets: Object.fromEntries(Object.keys(env).map((name) => [name, { env: name }])),
      controller: { listen: api, interval: "1s" },
      deploy: { startTimeout: "8m", checkTimeout: "5m" },
      pools: { web: { instances: ["ann"], idle: { after: "2h" }, frontDoor: { listen: door } } },
    },
    { real: true, env, files: { ...skill("greet"), "openclaw.json": JSON.stringify({ channels }) } },
  );
  const told = (chat, token) =>
    telegram.sent.filter((each) => each.chat === chat && each.token === token).map(({ text }) => text);
  const wakes = async () => (await fleet.ok("history")).entries.filter(({ action }) => action === "wake");
  const reads = () => telegram.calls.filter(({ method, params }) => method === "getUpdates" && !params.allowed_updates);
  const answer = expect.stringMatching(ANSWER);

  expect((await fleet.creel("plan")).stdout).toContain(
    "A message on telegram/hook wakes acme-web-ann through the front door.",
  );
  await fleet.ok("up");
  const [code] = /\b[A-Z0-9]{8}\b/.exec(await telegram.send("Hello", { from: FRIEND }).reply(/pairing/i));
  await fleet.ok("channel", "approve", "ann", code);

  // A suspended gateway takes a message from Telegram and leaves it in its database, where a sleep looks for it.
  {
    const request = { actor: "tester", purpose: "test", signal, onProgress: () => {} };
    await using world = await openWorld(await loadFleet(fleet.file, fleet.env), request);
    const [instance] = (await operate(world, request, observe)).instances;
    const host = await world.connections.open(instance, signal);
    await eventually(async () => (await host.gateway.suspend("test", signal)).ready).toBe(true);
    const { lease } = await host.gateway.suspend("test", signal);
    telegram.send("Wait!", { from: STRANGER });
    await eventually(() => host.telegramState(signal)).toMatchObject({
      paired: [{ account: "default", sender: String(FRIEND) }],
      queued: [{ account: "default", update: { message: { text: "Wait!" } } }],
    });
    await host.gateway.resume(lease, signal);
  }

  await fleet.ok("sleep", "ann", "--hibernate");
  const stop = new AbortController();
  const serving = runCli(["-f", fleet.file, "serve"], { env: fleet.env, signal: stop.signal });
  onTestFinished(async () => {
    stop.abort();
    await serving;
  });
  telegram.sent.length = 0;
  telegram.send("Buy now", { from: STRANGER });
  await eventually(() => reads().length).toBeGreaterThan(0);
  // Pairing with one bot gives no access to the other.
  telegram.send("Hello", { from: FRIEND, token: HOOK_BOT });
  await eventually(() => telegram.pending(HOOK_BOT)).toBe(0);
  const looks = () => telegram.calls.filter(({ method }) => method === "getWebhookInfo").length;
  const before = looks();
  await eventually(looks).toBeGreaterThan(before);
  expect([fleet.sandbox.state.servers, telegram.sent, await wakes()]).toEqual([[], [], []]);

  await telegram.send("Are you there?", { from: OWNER }).reply(ANSWER, { timeout: 600_000 });
  await eventually(wakes).toMatchObject([{ actor: "telegram", outcome: "done" }]);
  expect(new Set(reads().map(({ params }) => JSON.stringify(params)))).toEqual(new Set(['{"limit":100,"timeout":0}']));

  await fleet.ok("sleep", "ann");
  expect(told(OWNER, BOT_TOKEN)).toEqual([WAKING, answer]);
  expect(fleet.server("acme-web-ann").metadata["creel-paired"]).toMatch(/-1$/);
  await telegram.send("And here?", { from: OWNER, token: HOOK_BOT }).reply(ANSWER, { timeout: 600_000 });
  await eventually(() => telegram.pending(HOOK_BOT)).toBe(0);
  expect([told(OWNER, BOT_TOKEN), told(OWNER, HOOK_BOT)]).toEqual([
    [WAKING, answer],
    [WAKING, answer],
  ]);
  expect(await wakes()).toHaveLength(2);

  stop.abort();
  const { stdout, stderr } = await serving;
  for (const secret of Object.values(env)) expect(stdout + stderr).not.toContain(secret);
});
