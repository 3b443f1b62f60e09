import { expect, test } from "vitest";
import { chat } from "../../src/access/access.ts";
import { createBackups, listBackups } from "../../src/operations/backups.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { destroy } from "../../src/operations/destroy.ts";
import { createPreview, deletePreview, listPreviews } from "../../src/operations/previews.ts";
import { plan, up } from "../../src/operations/up.ts";
import { HOUR, MINUTE } from "../../src/support/clock.ts";
import { runJob, serve, until } from "../support/sim/controller.ts";
import { declare, ENV, failureOf, rotate, running, sleep } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";
import { interruptEverywhere, MISHAPS } from "../support/sim/interrupt.ts";
import { Skill } from "../support/sim/sim.ts";
import { LocalState } from "../support/sim/store.ts";

const NAME = "acme-preview-pr-7";
const preview = (options) => (op, consent) => createPreview(op, consent, { name: "pr-7", ...options });
const backUp = (op, consent) => createBackups(op, consent, []);
const names = (sim) => sim.cloud.state.servers.map(({ name }) => name).sort();
const withVault = (sim) => ({ local: new LocalState(sim.vault) });

test("a preview has the working tree's release and the source's memory, and none of its channels or access", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(backUp, withVault(sim));
  sim.tree = { skills: { greet: "v2" }, config: { channels: { telegram: { botToken: "${BOT_TOKEN}" } } } };
  const made = await sim.run(preview({ from: "web-1" }), { ...withVault(sim), env: {} });
  expect(made).toMatchObject([{ name: NAME, from: "acme-web-1", pool: "web" }]);

  const [source, copy] = [sim.machine("web-1"), sim.machine(NAME)];
  expect(copy).toMatchObject({
    skills: { greet: "v2" },
    messages: ["hello acme-web-1"],
    ready: true,
    onChannels: false,
  });
  expect(copy.disk.secrets.MODEL_KEY.reveal()).toBe(ENV.MODEL_KEY);
  expect(copy.disk.secrets.BOT_TOKEN.reveal()).not.toBe(ENV.BOT_TOKEN);
  expect(copy.token).not.toBe(source.token);
  expect(sim.members).toEqual([source]);
  expect(source.skills.greet).toBe("v1");
  const { reply } = await sim.run((op) => chat(op, "pr-7", { message: "Hi", conversation: "main" }));
  expect(reply).toContain("1 earlier");
  expect(source.messages).toHaveLength(1);
});

test("it is no drift, and deploys and rotations pass it by", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(preview());
  expect((await sim.run(plan)).changes).toEqual([]);
  const before = { ...sim.machine(NAME).disk };
  sim.tree.skills.greet = "v2";
  sim.env.BOT_TOKEN = "bot-token-2";
  for (const command of [up, rotate()]) await sim.run(command);
  expect(sim.machine(NAME).disk).toEqual(before);
  await sim.run(destroy);
  expect(names(sim)).toEqual([]);
});

test("it counts against the budget, and one of the same name takes its place", async () => {
  const provider = { type: "raksmart", prices: { plans: { "vps-2c-4gb": 10 } } };
  const sim = await running({ instances: 1 }, { provider, budget: { monthly: 20 } });
  await sim.run(preview());
  const first = sim.server(NAME).id;
  expect(await failureOf(sim.run(preview({ name: "other" })))).toMatchObject({ code: "over_budget" });
  await sim.run(preview());
  expect(sim.server(NAME).id).not.toBe(first);
  sim.settings.pools.web.instances = 2;
  expect(await failureOf(sim.run(up))).toMatchObject({ code: "over_budget" });
  await sim.clock.sleep(HOUR);
  await sim.run(up);
  expect(names(sim)).toEqual(["acme-web-1", "acme-web-2"]);
});

test("once it has expired, plan shows its removal, and the controller or any command that changes something does it", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(preview({ ttl: 5 * MINUTE }));
  await sim.clock.sleep(5 * MINUTE);
  expect((await sim.run(plan)).changes).toMatchObject([{ action: "remove-preview", target: NAME }]);
  await sim.run(deploy);
  expect(await sim.run(listPreviews)).toEqual([]);

  await sim.run(preview({ ttl: 5 * MINUTE }));
  await serve(sim);
  expect(await until(sim, () => !sim.server(NAME))).toBeGreaterThan(4 * MINUTE);
  expect(sim.machine("web-1").ready).toBe(true);
});

test("one that fails its smoke tests is deleted again", async () => {
  const sim = await declare();
  sim.tree.skills.greet = Skill.unloadable;
  expect(await failureOf(sim.run(preview()))).toMatchObject({ code: "smoke_failed" });
  expect(names(sim)).toEqual([]);
});

test.each([
  [{ name: "PR 7" }, "bad_preview_name"],
  [{ name: "x".repeat(60) }, "bad_preview_name"],
  [{ name: "1", pool: "web" }, "bad_preview_name"],
  [{}, "usage"],
  [{ pool: "wbe" }, "unknown_pool"],
  [{ from: "web-1" }, "no_backup"],
  [{ from: "web-9" }, "unknown_instance"],
])("%j is refused with %s", async (options, code) => {
  const sim = await declare();
  sim.settings.pools.preview = { instances: 1 };
  expect(await failureOf(sim.run(preview(options)))).toMatchObject({ code, exitCode: 2 });
  expect(names(sim)).toEqual([]);
});

test("only a preview can be deleted as one", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(preview());
  const remove = (word, options?) => sim.run((op, consent) => deletePreview(op, consent, word, options));
  expect(await failureOf(remove("acme-web-1"))).toMatchObject({ code: "unknown_preview" });
  expect(await remove("pr-7")).toMatchObject([{ name: NAME }]);
  expect(await remove("pr-7", { ifExists: true })).toEqual([]);
  expect(names(sim)).toEqual(["acme-web-1"]);
});

test("a preview whose Creel dies at any step is on no channel, and expires", () =>
  interruptEverywhere(MISHAPS.death, {
    arrange: () => running({ instances: 1 }),
    command: preview({ ttl: MINUTE }),
    async next(op, consent) {
      await op.clock.sleep(MINUTE);
      await up(op, consent);
    },
    check: (sim, _, where) => expect(names(sim), where).toEqual(["acme-web-1"]),
  }));

const SCHEDULE = {
  nightly: { cron: "0 3 * * *", job: "backup" },
  weekly: { cron: "0 5 * * 0", job: "drill" },
};

test("a drill proves each instance's newest backup on the pool's release, a sleeper's too", async () => {
  const sim = await running({}, { schedule: SCHEDULE });
  await sim.run(backUp, withVault(sim));
  await sim.run(sleep("web-2"), withVault(sim));
  sim.tree.skills.greet = Skill.unloadable;
  await runJob(sim, "weekly", withVault(sim));
  const proven = (await sim.run((op) => listBackups(op), withVault(sim))).filter(({ provenAt }) => provenAt);
  expect(proven.map(({ instance, kind }) => `${instance} ${kind}`)).toEqual([
    "acme-web-1 manual",
    "acme-web-2 job-nightly",
  ]);
  expect(names(sim)).toEqual(["acme-web-1", "acme-web-2"]);
});

test("a backup that does not start is alerted, and the others are still proven", async () => {
  const sim = await running({}, { schedule: { hourly: { cron: "0 * * * *", job: "drill" } } });
  const { disk } = sim.machine("web-1");
  disk.state = { ...disk.state, corrupt: true };
  await sim.run(backUp, withVault(sim));
  disk.state = { ...disk.state, corrupt: false };
  const { lines } = await serve(sim, withVault(sim));
  const alert = () => lines.find((line) => line.alert === "failed:job:hourly");
  await until(sim, alert, 2 * HOUR);
  expect(alert().msg).toContain("The newest backup of acme-web-1 is not proven");
  expect(sim.vault.backups().filter(({ provenAt }) => provenAt)).toMatchObject([{ instance: "acme-web-2" }]);
  expect(unrest(sim)).toEqual([]);
  expect(names(sim)).toHaveLength(2);
});

test("the controller alerts when an awake instance's backup is an hour overdue, and not for a sleeper", async () => {
  const schedule = { often: { cron: "0 * * * *", job: "backup" } };
  const sim = await running({ instances: 3 }, { schedule, controller: { interval: "2m" } });
  await sim.run(sleep("web-3"), withVault(sim));
  const { lines } = await serve(sim, withVault(sim));
  const overdue = () => [...new Set(lines.flatMap(({ alert }) => alert?.match(/:(.*):backup-overdue/)?.[1] ?? []))];
  await sim.clock.sleep(150 * MINUTE);
  expect(overdue()).toEqual([]);
  sim.machine("web-1").unreachable = true;
  await sim.clock.sleep(HOUR);
  expect(overdue()).toEqual([]);
  await sim.clock.sleep(HOUR);
  expect(overdue()).toEqual(["acme-web-1"]);
});
