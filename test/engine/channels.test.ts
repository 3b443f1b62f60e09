import { describe, expect, test } from "vitest";
import { status } from "../../src/observe/status.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { up } from "../../src/operations/up.ts";
import {
  declare,
  ENV,
  failureOf,
  greetings,
  machinesOf,
  rotate,
  sleep,
  snapshotsOf,
  wake,
} from "../support/sim/fleets.ts";
import { NO_CHAT_SERVICE } from "../support/sim/gateway.ts";
import { unrest } from "../support/sim/health.ts";

const TELEGRAM = { botToken: "${BOT_TOKEN}" };
const TESTED = { smoke: [{ channel: "telegram" }] };

async function declared(pool = {}, channels = { telegram: TELEGRAM }) {
  const sim = await declare({ deploy: { checkTimeout: "2m" }, ...pool });
  sim.tree.config = { channels: structuredClone(channels) };
  return sim;
}

async function chatting(pool = {}) {
  const sim = await declared(pool);
  await sim.run(up);
  return sim;
}

const onAll = (sim, changes) => machinesOf(sim).map((machine) => Object.assign(machine, changes));
const starts = (sim) => machinesOf(sim).map(({ starts }) => starts);
const states = async (sim) => (await sim.run(status)).instances.flatMap(({ channels }) => channels.map((c) => c.state));
const tokensInUse = (sim) => machinesOf(sim).map(({ process }) => process.secrets.BOT_TOKEN.reveal());

describe.each([
  ["no smoke test", {}],
  ["its own smoke test", TESTED],
  ["a smoke test of /readyz", { smoke: [{ http: "/readyz" }] }],
])("a channel with %s, whose token was revoked", (_, pool) => {
  async function revoked() {
    const sim = await chatting(pool);
    onAll(sim, { revokedTokens: [ENV.BOT_TOKEN] });
    return sim;
  }

  test("neither blocks a skill's deploy nor causes a restart", async () => {
    const sim = await revoked();
    sim.tree.skills.greet = "v2";
    await sim.run(deploy);
    expect([greetings(sim), starts(sim), unrest(sim)]).toEqual([["v2", "v2"], [1, 1], []]);
  });

  test("lets a new config, a wake and `up` pass, and shows in the status", async () => {
    const sim = await revoked();
    sim.tree.config.other = true;
    for (const command of [deploy, sleep("web-1"), wake("web-1"), up]) await sim.run(command);
    expect([starts(sim), unrest(sim)]).toEqual([[3, 2], []]);
    const channels = [{ id: "telegram", account: "default", state: "down" }];
    expect((await sim.run(status)).instances[0]).toMatchObject({ healthy: false, degraded: true, channels });
  });
});

describe("a deploy", () => {
  test("that breaks a working channel is rolled back at the canary", async () => {
    const sim = await chatting();
    sim.tree.config.channels.telegram.apiRoot = NO_CHAT_SERVICE;
    expect(await failureOf(sim.run(deploy))).toMatchObject({
      exitCode: 3,
      message: expect.stringContaining('failed smoke test "channel: telegram": telegram is down: fetch failed.'),
    });
    expect([await states(sim), starts(sim), unrest(sim)]).toEqual([["connected", "connected"], [3, 1], []]);
  });

  test.each([
    ["removes", {}],
    ["disables", { telegram: { ...TELEGRAM, enabled: false } }],
  ])("that %s a working channel passes", async (_, channels) => {
    const sim = await chatting();
    sim.tree.config = { channels };
    await sim.run(deploy);
    expect([await states(sim), starts(sim)]).toEqual([[], [2, 2]]);
  });

  test("during which the chat service fails blames the environment, and restores no snapshot", async () => {
    const sim = await chatting({ instances: 1, ...TESTED });
    sim.tree.config.other = true;
    sim.onRoute = () => onAll(sim, { chatUnreachable: true });
    const { exitCode, summary } = await failureOf(sim.run(deploy));
    expect([exitCode, summary.cause, summary.instances[0].outcome]).toEqual([1, "environment", "rolled-back"]);
    expect([snapshotsOf(sim, "forensic"), starts(sim), unrest(sim)]).toEqual([[], [3], []]);
  });

  test("of a skill asks nothing about channels that no smoke test names", async () => {
    const sim = await chatting();
    onAll(sim, { channelQuestions: 0 });
    sim.tree.skills.greet = "v2";
    await sim.run(deploy);
    expect(machinesOf(sim)).toMatchObject([{ channelQuestions: 0 }, { channelQuestions: 0 }]);
  });

  test.each([
    ["passes with a warning", {}, undefined],
    ["is rolled back if a smoke test names it", { smoke: [{ channel: "discord" }] }, 3],
  ])("that adds a channel which does not connect %s", async (_, pool, exitCode) => {
    const sim = await chatting();
    sim.tree.config.channels.discord = { ...TELEGRAM, apiRoot: NO_CHAT_SERVICE };
    Object.assign(sim.settings.pools.web, pool);
    const ending = await sim.run(deploy).catch((error) => error);
    const [{ checks }] = (ending.rollout ?? ending.summary).instances;
    expect([ending.exitCode, checks.after.at(-1)]).toMatchObject([
      exitCode,
      { check: "channel: discord", outcome: exitCode ? "failed" : "warned" },
    ]);
  });

  test("that adds a smoke test for a channel which is down fails, without a restart", async () => {
    const sim = await chatting();
    onAll(sim, { chatUnreachable: true });
    Object.assign(sim.settings.pools.web, TESTED);
    expect(await failureOf(sim.run(deploy))).toMatchObject({ code: "environment_failed", exitCode: 1 });
    expect([starts(sim), unrest(sim)]).toEqual([[1, 1], []]);
  });
});

describe("a first `up`", () => {
  const broken = { telegram: { ...TELEGRAM, apiRoot: NO_CHAT_SERVICE } };

  test("passes with a dead channel that no smoke test names", async () => {
    const sim = await declared({}, broken);
    await sim.run(up);
    expect([await states(sim), unrest(sim)]).toEqual([["down", "down"], []]);
  });

  test.each([
    [broken, "telegram is down"],
    [{}, "OpenClaw does not run it"],
  ])("fails the smoke test of a channel that is dead or missing", async (channels, reason) => {
    const sim = await declared({ instances: 1, ...TESTED }, channels);
    expect(await failureOf(sim.run(up))).toMatchObject({ exitCode: 1, message: expect.stringContaining(reason) });
  });

  test("that failed on a mistyped token passes once the token is corrected", async () => {
    const sim = await declared({ instances: 1, ...TESTED });
    sim.trace = () => onAll(sim, { revokedTokens: [ENV.BOT_TOKEN] });
    await failureOf(sim.run(up));
    sim.env.BOT_TOKEN = "corrected";
    await sim.run(up);
    expect([await states(sim), unrest(sim)]).toEqual([["connected"], []]);
  });

  test("passes the smoke test of a channel that waits for a login", async () => {
    const sim = await declared({ instances: 1, smoke: [{ channel: "whatsapp" }] }, { whatsapp: {} });
    await sim.run(up);
    const health = async () => (await sim.run(status)).instances[0];
    expect(await health()).toMatchObject({ healthy: true, degraded: true, note: "whatsapp is unlinked" });
    onAll(sim, { linked: true });
    expect(await health()).toMatchObject({ healthy: true, degraded: false, note: null });
  });
});

describe("a rotation", () => {
  test.each([
    ["works", [], "connected"],
    ["was revoked", [ENV.BOT_TOKEN], "down"],
  ])("to a refused token puts back the old one, which %s", async (_, revoked, state) => {
    const sim = await chatting();
    sim.env.BOT_TOKEN = "mistyped";
    onAll(sim, { revokedTokens: [...revoked, "mistyped"] });
    expect(await failureOf(sim.run(rotate("BOT_TOKEN")))).toMatchObject({ code: "rotation_failed" });
    expect([tokensInUse(sim), await states(sim), unrest(sim)]).toEqual([
      [ENV.BOT_TOKEN, ENV.BOT_TOKEN],
      [state, state],
      [],
    ]);
  });

  test("to a good token ends only when the channel is connected", async () => {
    const sim = await chatting();
    sim.env.BOT_TOKEN = "fresh";
    onAll(sim, { revokedTokens: [ENV.BOT_TOKEN] });
    await sim.run(rotate("BOT_TOKEN"));
    expect([tokensInUse(sim), await states(sim)]).toEqual([
      ["fresh", "fresh"],
      ["connected", "connected"],
    ]);
  });

  test("of another secret is not held up by a dead channel", async () => {
    const sim = await chatting(TESTED);
    sim.env.MODEL_KEY = "fresh";
    onAll(sim, { chatUnreachable: true });
    await sim.run(rotate("MODEL_KEY"));
    expect(sim.machine("web-2").process.secrets.MODEL_KEY.reveal()).toBe("fresh");
  });
});
