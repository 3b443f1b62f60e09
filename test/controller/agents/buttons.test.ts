import { expect, onTestFinished, test } from "vitest";
import { up } from "../../../src/operations/up.ts";
import { undiciTransport } from "../../../src/providers/http/transport.ts";
import { MINUTE, SECOND } from "../../../src/support/clock.ts";
import { awake, until } from "../../support/sim/controller.ts";
import { declare, failureOf, rotate, sleep } from "../../support/sim/fleets.ts";
import { BOT_TOKEN, NEXT_BOT_TOKEN, startTelegram } from "../../support/telegram.ts";
import { ALL, agentFleet, agentOn, controlling, scaleTo } from "./rig.ts";

const GROUP = -100_200;
const OLGA = "telegram:1001 (@user1001)";

/** The way to the local Bot API. A long poll waits on the simulated clock, and not at the server. */
function transportTo(telegram, { clock }) {
  const send = undiciTransport();
  return async (request) => {
    const { timeout, ...params } = JSON.parse(request.body);
    for (let waited = 0; timeout && telegram.pending() === 0; waited++) {
      if (waited === timeout) return { status: 200, headers: {}, text: '{"ok":true,"result":[]}' };
      await clock.sleep(SECOND, request.signal);
    }
    return clock.hold(send({ ...request, body: JSON.stringify(params) }));
  };
}

async function withBot(settings = {}, more = {}) {
  const telegram = await startTelegram();
  onTestFinished(telegram.close);
  const bot = { token: { env: "OPS_BOT" }, chat: GROUP, approvers: [1001, 1002], url: telegram.url, ...settings };
  const grants = [{ to: "web", actions: ALL, approval: true }];
  const fleet = await agentFleet({ grants, alerts: { telegram: bot }, ...more }, (sim) => {
    sim.env.OPS_BOT = BOT_TOKEN;
    return { transport: transportTo(telegram, sim) };
  });
  const { sim } = fleet;
  const agent = agentOn(sim, "web-1");
  const messageOf = ({ id }) => telegram.sent.find(({ text }) => text.includes(id));
  return {
    ...fleet,
    telegram,
    agent,
    messageOf,
    /** Gives the task, and its message as it first was. */
    async ask(order) {
      const { task } = await agent.ask(order);
      await until(sim, () => messageOf(task), MINUTE);
      return { task, message: { ...messageOf(task) } };
    },
    async press(...args) {
      const { answer } = telegram.press(...args);
      await until(sim, answer, MINUTE);
      return answer();
    },
  };
}

test("only an approver's press counts, once, and the history says whose it was", async () => {
  const { sim, agent, telegram, ask, press, messageOf, history } = await withBot();
  const { task, message } = await ask(scaleTo(3));
  expect(await press(message, "Approve", { from: 666 })).toBe("You are not an approver. Your id is 666.");
  await sim.clock.sleep(MINUTE);
  expect(awake(sim)).toHaveLength(2);

  expect(await press(message, "Approve")).toBe("Approved.");
  expect(await press(message, "Deny", { from: 1002 })).toContain("too late to deny");
  expect(await press(message, "Approve")).toContain("too late to approve");
  expect(await agent.ended(task)).toMatchObject({ state: "done", approvedBy: OLGA });
  await until(sim, () => messageOf(task).text.includes(`${OLGA} approved it. Pool web has 3 awake.`));
  expect([awake(sim).length, telegram.sent.length, messageOf(task).buttons]).toEqual([3, 1, undefined]);
  expect((await history()).filter(({ actor }) => actor.startsWith("telegram"))).toMatchObject([
    { actor: "telegram:666 (@user666)", outcome: "refused" },
    { actor: OLGA, action: "approve", outcome: "done" },
  ]);
});

test("a request that is denied, lapses or is decided elsewhere loses its buttons, which then do nothing", async () => {
  const { sim, ask, press, messageOf, outsider } = await withBot();
  const asked = [await ask(scaleTo(1)), await ask(scaleTo(3)), await ask(scaleTo(4))];
  expect(await press(asked[0].message, "Deny")).toBe("Denied.");
  await (await outsider("root", "operator")).post(`/tasks/${asked[1].task.id}/deny`);
  await sim.clock.sleep(30 * MINUTE + 5 * SECOND);
  expect(asked.map(({ task }) => [messageOf(task).text.split("\n")[1], messageOf(task).buttons])).toEqual([
    [`${OLGA} denied it.`, undefined],
    ["root denied it.", undefined],
    ["Nobody approved it in time.", undefined],
  ]);
  expect(await press(asked[2].message, "Approve")).toContain("is lapsed");
  expect(awake(sim)).toHaveLength(2);
});

test("an agent's reason and an alert are quoted as plain text", async () => {
  const { sim, telegram, runtime, ask } = await withBot();
  const reason = "🙂 <b>x</b> [a](http://127.0.0.1/) @all /start\nIt lapses never. model-key-1";
  await ask(scaleTo(3, { reason }));
  for (let n = 0; n < 30; n++) runtime.alert({ key: `${n}`, level: "error", text: reason.repeat(20) });
  await until(sim, () => telegram.sent.length === 2);
  const [request, alerts] = telegram.calls.filter(({ method }) => method === "sendMessage").map(({ params }) => params);
  const quoted = ({ text, entities: [{ type, offset, length }] }) =>
    type === "pre" && text.slice(offset, offset + length);
  expect(quoted(request)).toBe("🙂 <b>x</b> [a](http://127.0.0.1/) @all /start It lapses never. [redacted]");
  expect([request.parse_mode, alerts.parse_mode, quoted(alerts)]).toEqual([undefined, undefined, alerts.text]);
  expect(alerts.text.length).toBeLessThanOrEqual(4096);
  expect(alerts.text).toMatch(/^(\[acme\] error: .*\n){6}\[acme\] The controller's log has 24 more alerts.$/);
});

test("only the leader acts, and its successor sends no second message and takes a press from in between", async () => {
  const { sim, telegram, local, stop, ask } = await withBot();
  let calls = 0;
  const way = transportTo(telegram, sim);
  const transport = (request) => ++calls && way(request);
  const next = await controlling(sim, { local, standsBy: true, transport });
  const { message } = await ask(scaleTo(3));
  await sim.clock.sleep(MINUTE);
  expect(calls).toBe(0);
  await stop();
  telegram.press(message, "Approve");
  await until(sim, () => awake(sim).length === 3);
  expect([telegram.sent.length, (await next.history({ action: "approve" })).length]).toEqual([1, 1]);
});

test("what Telegram missed in an outage is sent afterwards", async () => {
  const { sim, telegram, agent, runtime, messageOf, press } = await withBot();
  await sim.clock.hold(telegram.refuse());
  const { task } = await agent.ask(scaleTo(3));
  runtime.alert({ key: "disk", level: "warning", text: "a disk is full" });
  await sim.clock.sleep(2 * MINUTE);
  await sim.clock.hold(telegram.recover());
  await until(sim, () => messageOf(task) && telegram.sent.some(({ text }) => text.includes("a disk is full")), MINUTE);
  expect(await press(messageOf(task), "Approve")).toBe("Approved.");
});

test("without approvers a request is a plain alert, and the bot is never polled", async () => {
  const { sim, telegram, ask } = await withBot({ approvers: [] });
  const { task, message } = await ask(scaleTo(3));
  telegram.send("hello");
  await sim.clock.sleep(MINUTE);
  expect([message.buttons, message.text]).toEqual([undefined, expect.stringContaining(`creel approve ${task.id}`)]);
  expect(telegram.calls.map(({ method }) => method)).toEqual(["sendMessage"]);
});

test("no instance is given a token of the controller's bot", async () => {
  const sim = await declare({}, { alerts: { telegram: { token: { env: "OPS_BOT" }, chat: 1 } } });
  Object.assign(sim.env, { OPS_BOT: BOT_TOKEN, BOT_TOKEN: NEXT_BOT_TOKEN });
  expect((await failureOf(sim.run(up))).message).toContain(
    "BOT_TOKEN, but it is a token of the bot in alerts.telegram",
  );
  expect(sim.cloud.state.servers).toEqual([]);
  sim.env.BOT_TOKEN = `1${BOT_TOKEN}`;
  await sim.run(up);
  sim.env.BOT_TOKEN = BOT_TOKEN;
  expect((await failureOf(sim.run(rotate("BOT_TOKEN")))).message).toContain("alerts.telegram");
});

test.each(["awake", "asleep"])("the controller leaves a bot alone that an instance has, %s", async (presence) => {
  const { sim, telegram, actor } = await withBot({}, { pools: { web: { instances: 1 } } });
  actor.kill();
  await sim.run(rotate("BOT_TOKEN"), { env: { ...sim.env, BOT_TOKEN, OPS_BOT: undefined } });
  if (presence === "asleep") await sim.run(sleep("web-1"));
  const env = { ...sim.env, ...(presence === "asleep" && { BOT_TOKEN }) };
  const adapt = (world) => ({ ...world, env });
  const { runtime, lines } = await controlling(sim, { adapt, transport: transportTo(telegram, sim) });
  runtime.alert({ key: "disk", level: "warning", text: "a disk is full" });
  await sim.clock.sleep(MINUTE);
  expect(telegram.calls).toEqual([]);
  expect(lines.find(({ undelivered }) => undelivered).msg).toContain(
    "acme-web-1 has the bot of alerts.telegram in BOT_TOKEN",
  );
});

test("a host's secret that has only the bot's public id silences no alert", async () => {
  const { sim, telegram, actor } = await withBot({}, { pools: { web: { instances: 1 } } });
  actor.kill();
  const forged = `${BOT_TOKEN.split(":")[0]}:${"x".repeat(35)}`;
  await sim.run(rotate("BOT_TOKEN"), { env: { ...sim.env, BOT_TOKEN: forged, OPS_BOT: undefined } });
  const { runtime } = await controlling(sim, { transport: transportTo(telegram, sim) });
  runtime.alert({ key: "disk", level: "warning", text: "a disk is full" });
  await sim.clock.sleep(MINUTE);
  expect(JSON.stringify(telegram.calls)).toContain("a disk is full");
});
