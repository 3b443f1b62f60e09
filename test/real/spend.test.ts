import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { withRpc } from "../../src/openclaw/wire/rpc.ts";
import { LIMITS_FILE, PAUSE_NOTICE } from "../../src/plugin/spend.ts";
import { DAY, systemClock } from "../../src/support/clock.ts";
import { Secret } from "../../src/support/secret.ts";
import { addJob } from "../openclaw/contract.ts";
import { dialler, modelConfig, signal } from "../openclaw/instance.ts";
import { skill, testFleet } from "../support/cli.ts";
import { say, startServe } from "../support/served.ts";
import { BOT_TOKEN, startTelegram } from "../support/telegram.ts";

/** Each call takes 1000 tokens, which cost $0.10. While `loops` is set, every reply asks for a tool, at once. */
async function loopingModel() {
  const model = { calls: 0, loops: false, url: "" };
  const server = createServer(async (request, response) => {
    await text(request).catch(() => "");
    if (request.method !== "POST") return response.end("{}");
    const n = ++model.calls;
    const tool = { name: "exec", arguments: JSON.stringify({ command: `echo ${n}` }) };
    const tool_calls = [{ index: 0, id: `call${n}`, type: "function", function: tool }];
    const chunks = [
      {
        choices: [{ index: 0, delta: { role: "assistant", ...(model.loops ? { tool_calls } : { content: "pong" }) } }],
      },
      { choices: [{ index: 0, delta: {}, finish_reason: model.loops ? "tool_calls" : "stop" }] },
      { choices: [], usage: { prompt_tokens: 900, completion_tokens: 100, total_tokens: 1000 } },
    ];
    response.writeHead(200, { "content-type": "text/event-stream" });
    return response.end(
      [...chunks.map((chunk) => JSON.stringify(chunk)), "[DONE]"].map((data) => `data: ${data}\n\n`).join(""),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(model, { url: `http://127.0.0.1:${server.address().port}/v1` });
}

test("a looping agent is paused at its budget, resumed, and stopped once it lifts its own pause", async () => {
  const [model, telegram] = [await loopingModel(), await startTelegram()];
  onTestFinished(telegram.close);
  const config = {
    ...modelConfig(model.url, { input: 100, output: 100, cacheRead: 0, cacheWrite: 0 }),
    channels: { telegram: telegram.config({ botToken: "${BOT}", dmPolicy: "allowlist", allowFrom: ["1001", "1002"] }) },
  };
  const hoursWest = new Date().getUTCHours() - 12;
  const fleet = await testFleet(
    {
      // It is noon there, so no day ends during the test.
      timezone: `Etc/GMT${hoursWest < 0 ? "" : "+"}${hoursWest}`,
      modelBudget: { daily: 0.95, action: "pause" },
      openclaw: { config: "openclaw.json" },
      secrets: { MODEL_KEY: { env: "MODEL_KEY" }, BOT: { env: "BOT" } },
      smoke: [{ prompt: "Ping", expect: "pong" }],
      deploy: { snapshot: false },
      controller: { interval: "1s" },
      remedies: { disk: "off" },
      pools: { web: { instances: 1 } },
    },
    {
      real: true,
      files: { "openclaw.json": JSON.stringify(config) },
      env: { MODEL_KEY: "a-key-for-the-model", BOT: BOT_TOKEN },
    },
  );
  await fleet.ok("up");
  const { log, until } = await startServe(fleet);
  const logged = (pattern) => log().filter(({ msg }) => pattern.test(msg));
  const { token } = await fleet.ok("secrets", "token", "web-1");
  const { gateway: port } = fleet.sandbox.machine(fleet.server("acme-web-1").id).ports;
  const link = { name: "web-1", dial: dialler(port), clock: systemClock };
  const rpc = (method, params = {}) =>
    withRpc(link, new Secret(token), signal, (call) => call(method, params, z.any()));
  const quiet = () => until(async () => (await rpc("gateway.restart.preflight")).counts.totalActive === 0);

  model.loops = true;
  await telegram.send("Keep going.").reply(/used up my model budget/);
  await quiet();
  expect(model.calls).toBe(10);
  await until(() => logged(/^is paused until/).length === 1);
  expect(logged(/105% of its daily model budget.*creel resume/).filter(({ alert }) => alert)).toHaveLength(1);

  const sentBefore = telegram.sent.length;
  telegram.send("Are you there?");
  await telegram.send("Hello", { from: 1002 }).reply(/used up my model budget/);
  expect(await say(`http://127.0.0.1:${port}`, token, "Hello")).toBe(PAUSE_NOTICE);
  const { id } = await addJob({ rpc }, Date.now() + DAY);
  await rpc("cron.run", { id, mode: "force" });
  await until(async () => (await rpc("cron.runs", { id })).entries.length > 0);
  await rpc("wake", { mode: "now", text: "Check the pots." });
  await until(() => rpc("last-heartbeat"));
  fleet.write(skill("weather"));
  const [{ checks }] = (await fleet.ok("deploy")).rollout.instances;
  expect(checks.after).toContainEqual(expect.objectContaining({ check: "prompt: Ping → pong", outcome: "warned" }));
  await quiet();
  expect(model.calls).toBe(10);
  expect(telegram.sent.filter(({ text }) => text === PAUSE_NOTICE).map(({ chat }) => chat)).toEqual([1001, 1002]);
  expect(telegram.sent.slice(sentBefore)).toHaveLength(1);
  expect((await fleet.ok("usage")).instances).toMatchObject([{ tokens: 10_000, cost: 1, paused: true, unpriced: [] }]);

  model.loops = false;
  expect((await fleet.ok("resume", "web-1")).instances).toMatchObject([{ paused: false, today: { limit: 1.95 } }]);
  await telegram.send("And now?").reply(/pong/);
  model.loops = true;
  await expect(say(`http://127.0.0.1:${port}`, token, "Keep going.")).rejects.toThrow(/^500/);
  expect(model.calls).toBe(20);
  await until(() => logged(/^is paused until/).length === 2);

  // As an agent with a shell could.
  const lift = () => rmSync(join(fleet.home("acme-web-1"), LIMITS_FILE), { force: true });
  const lifting = setInterval(lift, 20);
  onTestFinished(() => clearInterval(lifting));
  await until(async () => {
    if (logged(/with its gateway stopped/).length > 0) return true;
    lift();
    await say(`http://127.0.0.1:${port}`, token, "Keep going.").catch(() => {});
  });
  expect(model.calls).toBeGreaterThan(20);
  expect((await fleet.ok("status")).instances).toMatchObject([{ note: expect.stringMatching(/paused.*not running/) }]);
});
