import { expect, test } from "vitest";
import { NOT_WAKING, WAKING } from "../../src/controller/message-wake/message-waker.ts";
import { resume } from "../../src/operations/resume.ts";
import { up } from "../../src/operations/up.ts";
import { PAUSE_NOTICE } from "../../src/plugin/spend.ts";
import { HOUR, MINUTE, SECOND } from "../../src/support/clock.ts";
import { Dice } from "../sim/chaos/dice.ts";
import { awake, losableLead, runJob, serve, until } from "../support/sim/controller.ts";
import { declare, failureOf, sleep, wake } from "../support/sim/fleets.ts";
import { LocalState } from "../support/sim/store.ts";
import { API_ROOT, simulateTelegram } from "../support/sim/telegram.ts";
import { BOT_TOKEN } from "../support/telegram.ts";

const [OWNER, FRIEND, STRANGER, GROUP] = [1001, 7_000_000_002, 666, -100_500];

/** The agent `ann`, who answers OWNER by her config and FRIEND by pairing. */
async function assistant({ idle = { after: "10m" }, settings = {}, telegram = {} } = {}) {
  const sim = await declare({}, { pools: { web: { instances: ["ann"], idle } }, ...settings });
  sim.env.BOT_TOKEN = BOT_TOKEN;
  const access = { allowFrom: [OWNER], groups: { [GROUP]: {} } };
  sim.tree.config = { channels: { telegram: { botToken: "${BOT_TOKEN}", apiRoot: API_ROOT, ...access, ...telegram } } };
  await sim.run(up);
  const bot = simulateTelegram(sim, "ann");
  bot.pair(FRIEND);
  return { sim, bot };
}

async function sleeper(how = "hibernate", options = {}) {
  const { sim, bot } = await assistant({ idle: { after: "10m", action: how }, ...options });
  await sim.run(sleep("ann", how));
  return { sim, bot };
}

const serves = (sim) => sim.machine("ann")?.ready && !sim.server("ann").metadata["creel-asleep"];
const alertsOf = ({ lines }) => lines.filter(({ alert }) => alert).map(({ msg }) => msg);
const reads = (bot) => bot.calls.filter(({ method }) => method === "getUpdates");

test.each([
  ["stop", OWNER],
  ["hibernate", FRIEND],
])("after a person's %s, a controller with a new store wakes it for %i, and for no stranger", async (how, from) => {
  const { sim, bot } = await sleeper(how);
  expect(JSON.stringify(sim.cloud.state)).not.toContain(String(FRIEND));
  const { history, lines, local } = await serve(sim);
  bot.send("spam", { from: STRANGER });
  await sim.clock.sleep(10 * MINUTE);
  expect([awake(sim), bot.notices, bot.updates.length]).toEqual([[], [], 1]);
  expect(reads(bot).length).toBeLessThanOrEqual(11);

  bot.send("one", { from });
  bot.send("two", { from });
  expect(await until(sim, () => bot.notices.length > 0)).toBeLessThanOrEqual(6 * SECOND);
  await until(sim, () => serves(sim));
  await sim.clock.sleep(MINUTE);
  expect([bot.notices, bot.answered]).toEqual([[[from, WAKING]], ["spam", "one", "two"]]);
  expect(await history({ action: "wake" })).toMatchObject([{ actor: "telegram", outcome: "done" }]);
  expect(bot.calls.filter(({ gatewayRuns }) => gatewayRuns)).toEqual([]);
  expect(reads(bot).filter(({ params }) => params.offset !== undefined || params.timeout !== 0)).toEqual([]);
  expect(JSON.stringify([sim.cloud.state.servers, sim.cloud.state.snapshots])).not.toContain("creel-paired");
  const kept = JSON.stringify([lines, await history(), [...(await (await local.open("acme")).all("controller"))]]);
  for (const text of [BOT_TOKEN, String(FRIEND)]) expect(kept).not.toContain(text);
});

test("it sleeps when idle and wakes on a message, again and again, and a group must mention it", async () => {
  const { sim, bot } = await assistant({ idle: { after: "10m", action: "hibernate" } });
  await serve(sim);
  for (const [text, chat] of [
    ["Hello", OWNER],
    ["Hello @acme_bot", GROUP],
  ]) {
    await until(sim, () => !sim.server("ann"));
    bot.send("Hello @other_bot", { chat: GROUP });
    bot.send("Hello @acme_bot", { from: FRIEND, chat: GROUP });
    await sim.clock.sleep(2 * MINUTE);
    expect(awake(sim)).toEqual([]);
    bot.send(text, { chat });
    await until(sim, () => serves(sim));
  }
  expect(bot.notices).toEqual([
    [OWNER, WAKING],
    [GROUP, WAKING],
  ]);
});

test("a pile of strangers' messages hides no real one, and only the pages before it are dropped", async () => {
  const { sim, bot } = await sleeper();
  const controller = await serve(sim);
  const flood = (length) => Array.from({ length }, (_, n) => bot.send("spam", { from: 5000 + n }));
  flood(100);
  await sim.clock.sleep(2 * MINUTE);
  expect(bot.updates).toHaveLength(100);
  flood(5130);
  await sim.clock.sleep(2 * MINUTE);
  expect([awake(sim), bot.updates.length]).toEqual([[], 30]);

  flood(180);
  bot.send("real");
  flood(150);
  await until(sim, () => bot.answered.includes("real"));
  expect(bot.answered.indexOf("real")).toBe(10);
  expect(alertsOf(controller)).toEqual([expect.stringContaining("were dropped")]);
});

test.each(["stop", "hibernate"])("after %s, a controller killed at any write leaves one answer", async (how) => {
  let killed = true;
  for (let deathAt = 1; killed; deathAt++) {
    const { sim, bot } = await sleeper(how);
    const { actor, local } = await serve(sim);
    let steps = 0;
    actor.onStep = ({ writes, what }) => {
      if ((writes || what === "getUpdates" || what === "sendMessage") && ++steps === deathAt) actor.kill();
    };
    bot.send("Hello");
    await until(sim, () => actor.dead || serves(sim));
    killed = actor.dead;
    const next = await serve(sim, { local });
    await until(sim, () => serves(sim) && bot.answered.length > 0);
    await sim.clock.sleep(MINUTE);
    expect([deathAt, bot.answered, sim.cloud.state.servers.length]).toEqual([deathAt, ["Hello"], 1]);
    expect([1, 2]).toContain(bot.notices.length);
    for (const each of [actor, next.actor]) each.kill();
    bot.stop();
  }
});

test("only the leader looks, and the next one carries on without telling the sender twice", async () => {
  const { sim, bot } = await sleeper();
  const [local, lead] = [new LocalState(), losableLead()];
  const first = await serve(sim, { local, adapt: lead.adapt });
  await until(sim, () => first.runtime.leads);
  const second = await serve(sim, { local });
  await serve(sim, { dryRun: true });
  await sim.clock.sleep(MINUTE);
  const lookers = () => [...new Set(bot.calls.splice(0).map(({ actor }) => actor))];

  // The leader is deposed after it has told the sender, and before it has ordered a server.
  const order = Promise.withResolvers();
  first.actor.onStep = ({ what }, phase) => what === "sendMessage" && phase === "after" && order.resolve();
  bot.send("Hello");
  await order.promise;
  await sim.clock.sleep(1);
  lead.lose();
  await lead.release();
  expect([lookers(), awake(sim)]).toEqual([[first.actor.name], []]);

  await until(sim, () => serves(sim) && bot.answered.length > 0);
  expect([lookers(), bot.notices, bot.answered]).toEqual([[second.actor.name], [[OWNER, WAKING]], ["Hello"]]);
});

test("a gateway that another machine wakes never meets a second poller", async () => {
  const { sim, bot } = await sleeper("stop");
  await serve(sim);
  bot.send("spam", { from: STRANGER });
  await sim.clock.sleep(MINUTE + 2 * SECOND);
  await sim.run(wake("ann"));
  await sim.clock.sleep(2 * MINUTE);
  // The controller's list of servers is older than the wake, so it does still ask for the count.
  const meanwhile = new Set(bot.calls.filter(({ gatewayRuns }) => gatewayRuns).map(({ method }) => method));
  expect([[...meanwhile], bot.notices]).toEqual([["getWebhookInfo"], []]);
});

test("an update that was answered and never confirmed wakes it once, and a newer one still does", async () => {
  const { sim, bot } = await assistant();
  bot.confirms = false;
  bot.send("Hello");
  const controller = await serve(sim);
  await sim.clock.sleep(2 * HOUR);
  expect([awake(sim), bot.answered]).toEqual([[], ["Hello"]]);
  expect(await controller.history({ action: "wake" })).toHaveLength(1);
  expect(alertsOf(controller)[0]).toContain("did not take it");
  bot.send("Again");
  await until(sim, () => bot.answered.length === 2, 2 * MINUTE);
});

test("a message that a suspended gateway takes from Telegram keeps it awake, unless it is a stranger's", async () => {
  const { sim, bot } = await assistant();
  const sleepWithMessage = async (from) => {
    const actor = await sim.actor();
    actor.onStep = ({ what }, phase) => {
      if (what !== "service.stop" || phase !== "before") return;
      bot.send("Wait!", { from });
      bot.poll();
    };
    return actor.run(sleep("ann"));
  };
  expect((await failureOf(sleepWithMessage(FRIEND))).message).toContain("a message came as it fell asleep");
  await sim.clock.sleep(2 * SECOND);
  expect([serves(sim), bot.answered]).toEqual([true, ["Wait!"]]);
  await sleepWithMessage(STRANGER);
  expect(awake(sim)).toEqual([]);
});

test("a wake beyond the budget is told once, is seldom tried, and happens when there is room", async () => {
  const provider = { type: "raksmart", prices: { plans: { "vps-2c-4gb": 10 } } };
  const { sim, bot } = await sleeper("hibernate", { settings: { provider } });
  sim.settings.budget = { monthly: 5 };
  const { local, stop, history } = await serve(sim);
  bot.send("Hello");
  await sim.clock.sleep(HOUR);
  expect([awake(sim), bot.notices]).toEqual([
    [],
    [
      [OWNER, WAKING],
      [OWNER, NOT_WAKING],
    ],
  ]);
  expect(reads(bot).length).toBeLessThan(12);
  expect(await history({ action: "wake", outcome: "done" })).toEqual([]);

  await stop();
  sim.settings.budget = undefined;
  await serve(sim, { local });
  await until(sim, () => bot.answered.length > 0);
  expect(bot.notices).toHaveLength(2);
});

test("a sleeper with no list of who is paired wakes for anyone, and has a list the next time", async () => {
  const { sim, bot } = await sleeper("stop");
  delete sim.server("ann").metadata["creel-paired"];
  await serve(sim);
  bot.send("spam", { from: STRANGER });
  await until(sim, () => serves(sim));
  await until(sim, () => awake(sim).length === 0);
  bot.send("spam", { from: STRANGER });
  await sim.clock.sleep(5 * MINUTE);
  expect(awake(sim)).toEqual([]);
});

test.each([
  ["lacks the token", { BOT_TOKEN: undefined }, "It needs BOT_TOKEN, and the variable BOT_TOKEN is not set."],
  [
    "has a revoked token",
    { BOT_TOKEN: "7000000001:revoked" },
    "Telegram refused getWebhookInfo with 401: Unauthorized.",
  ],
])("a controller that %s says so", async (_name, env, why) => {
  const { sim } = await sleeper();
  Object.assign(sim.env, env);
  const controller = await serve(sim);
  await sim.clock.sleep(5 * MINUTE);
  expect(alertsOf(controller)).toEqual([`A Telegram message cannot wake acme-web-ann. ${why}`]);
});

test("the controller waits as long as Telegram asks it to", async () => {
  const { sim, bot } = await sleeper();
  bot.refusal = { error_code: 429, parameters: { retry_after: 300 } };
  await serve(sim);
  await until(sim, () => bot.calls.length > 0);
  bot.refusal = undefined;
  bot.send("Hello");
  expect(await until(sim, () => bot.notices.length > 0)).toBeGreaterThanOrEqual(299 * SECOND);
});

test.each([1, 2, 3, 4, 5, 6])("seed %i: amid sleeps, wakes and kills, each message is answered once", async (seed) => {
  const dice = new Dice(seed);
  const { sim, bot } = await assistant({ idle: { after: "2m", action: dice.pick(["stop", "hibernate"]) } });
  const local = new LocalState();
  let controller = await serve(sim, { local });
  const [said, commands] = [[], []];
  const events = [
    () => bot.send(`real ${said.push(`real ${said.length + 1}`)}`, { from: dice.pick([OWNER, FRIEND]) }),
    () => Array.from({ length: dice.between(1, 150) }, () => bot.send("spam", { from: STRANGER })),
    () => commands.push(sim.run(sleep("ann", dice.pick(["stop", "hibernate"]))).catch(() => {})),
    () => commands.push(sim.run(wake("ann")).catch(() => {})),
    async () => {
      controller.actor.kill();
      controller = await serve(sim, { local });
    },
  ];
  for (let round = 0; round < 40; round++) {
    await dice.pick(events)();
    await sim.clock.sleep(dice.pick([50, SECOND, 5 * SECOND, MINUTE, 3 * MINUTE]));
  }
  await Promise.all(commands);
  await sim.clock.sleep(15 * MINUTE);
  expect([bot.answered.filter((text) => text !== "spam"), awake(sim)]).toEqual([said, []]);
});

test.each(["stop", "hibernate"])("paused, and after %s, it says so once and answers after `resume`", async (how) => {
  const settings = { modelBudget: { daily: 5, action: "pause" } };
  const { sim, bot } = await assistant({ idle: { after: "10m", action: how }, settings });
  sim.machine("ann").callModel(5);
  await runJob(sim, "spend");
  await sim.run(sleep("ann", how));
  const { local } = await serve(sim);
  for (const text of ["one", "two"]) {
    bot.send(text);
    await sim.clock.sleep(3 * MINUTE);
  }
  expect([awake(sim), bot.notices, bot.updates.length]).toEqual([[], [[OWNER, PAUSE_NOTICE]], 2]);

  await sim.run((op, ok) => resume(op, ok, "ann"), { local });
  await until(sim, () => bot.answered.length > 0);
  expect([bot.answered, sim.machine("ann").paused]).toEqual([["one", "two"], false]);
});
