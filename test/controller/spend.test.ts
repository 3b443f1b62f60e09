import { describe, expect, test } from "vitest";
import { Label } from "../../src/model/labels.ts";
import { status } from "../../src/observe/status.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { resume } from "../../src/operations/resume.ts";
import { sleepInstances, wakeInstances } from "../../src/operations/sleep.ts";
import { createSnapshot, restoreSnapshot } from "../../src/operations/snapshots.ts";
import { plan, up } from "../../src/operations/up.ts";
import { usage } from "../../src/operations/usage.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../src/support/clock.ts";
import { runJob, serve, until } from "../support/sim/controller.ts";
import { PROMPT } from "../support/sim/fleets.ts";
import { simulate } from "../support/sim/sim.ts";
import { LocalState } from "../support/sim/store.ts";

async function fleet(modelBudget = { daily: 5, action: "pause" }, more = {}) {
  const sim = await simulate({ modelBudget, smoke: [PROMPT], pools: { web: { instances: 1 } }, ...more });
  await sim.run(up);
  const machine = () => sim.machine("web-1");
  const pausedUntil = () => sim.server("web-1").metadata[Label.paused];
  /** Calls the model once a second, as a loop would. */
  const loop = async (ms, before = () => {}) => {
    for (const end = sim.clock.now() + ms; sim.clock.now() < end; await sim.clock.sleep(SECOND)) {
      before();
      machine().callModel(0.5);
    }
  };
  return {
    sim,
    machine,
    pausedUntil,
    loop,
    resume: (options) => sim.run((op, ok) => resume(op, ok, "web-1"), options),
  };
}

const alertsOf = ({ lines }) => lines.filter(({ alert }) => alert?.startsWith("spend:")).map(({ msg }) => msg);

test("a budget alerts once at 80% and once at the limit, also across a restart, and `alert` stops nothing", async () => {
  const { sim, machine, pausedUntil } = await fleet({ daily: 5 });
  const first = await serve(sim);
  for (const cost of [3.9, 0.1, 1, 1]) {
    machine().callModel(cost);
    await sim.clock.sleep(MINUTE);
  }
  expect(alertsOf(first)).toEqual([
    "acme-web-1: it has used 80% of its daily model budget ($4.00 of $5.00 today).",
    "acme-web-1: it has used 100% of its daily model budget ($5.00 of $5.00 today).",
  ]);
  first.actor.kill();
  const second = await serve(sim, { local: first.local });
  await sim.clock.sleep(5 * MINUTE);
  expect([alertsOf(second), machine().billed, pausedUntil()]).toEqual([[], 6, undefined]);
});

test("a pause ends with the day in the fleet's time zone, and a monthly one outlasts that", async () => {
  const budget = { daily: 5, monthly: 8, action: "pause" };
  const { sim, machine, pausedUntil, loop } = await fleet(budget, { timezone: "Asia/Kolkata" });
  await loop(MINUTE);
  await runJob(sim, "spend");
  const until = () => new Date(Number(pausedUntil())).toLocaleString("sv", { timeZone: "Asia/Kolkata" });
  expect([machine().billed, until()]).toEqual([5, "2026-01-06 00:00:00"]);

  await sim.clock.sleep(DAY);
  await runJob(sim, "spend");
  expect(pausedUntil()).toBeUndefined();
  await loop(MINUTE);
  await runJob(sim, "spend");
  expect([machine().billed, until()]).toEqual([8, "2026-02-01 00:00:00"]);
});

test("`resume` grants the used-up budget once more, and a running controller leaves it so", async () => {
  const { sim, machine, pausedUntil, loop, resume } = await fleet({ daily: 5, monthly: 100, action: "pause" });
  const controller = await serve(sim);
  await loop(MINUTE);
  const { instances } = await resume();
  expect(instances).toMatchObject([{ paused: false, today: { cost: 5, limit: 10 }, month: { limit: 100 } }]);
  expect((await resume()).changes).toEqual([]);
  machine().callModel(1);
  await sim.clock.sleep(2 * MINUTE);
  expect([pausedUntil(), machine().paused]).toEqual([undefined, false]);

  await loop(2 * MINUTE);
  expect([machine().billed, machine().service]).toEqual([10, "running"]);
  expect(await controller.history({ action: "pause" })).toHaveLength(2);
});

test("without a controller a gateway pauses itself, `plan` says what is missing, and `up` brings a new budget", async () => {
  const { sim, machine, loop, resume } = await fleet();
  await loop(MINUTE);
  expect((await sim.run(usage)).instances).toMatchObject([{ cost: 5, paused: true, pausedUntil: null }]);
  sim.tree.skills.greet = "v2";
  await sim.run(deploy);
  await resume();
  expect(machine().paused).toBe(false);

  sim.settings.modelBudget.daily = 1;
  const planned = await sim.run(plan);
  expect(planned.changes).toMatchObject([{ action: "limit" }]);
  expect(planned.warnings).toContainEqual(expect.stringContaining("need a controller"));
  await sim.run(up);
  await loop(MINUTE);
  expect(machine().billed).toBe(6);
  delete sim.settings.modelBudget;
  await sim.run(up);
  expect([machine().paused, (await sim.run(plan)).changes]).toEqual([false, []]);
});

test("a pause and the day's count outlast a restore of an earlier disk, and a leader with an empty store", async () => {
  const { sim, machine, pausedUntil, loop } = await fleet();
  await sim.run((op, ok) => createSnapshot(op, ok, "web-1"));
  const [{ id: snapshot }] = sim.cloud.state.snapshots;
  const first = await serve(sim);
  await loop(MINUTE);
  first.actor.kill();
  machine().turnCost = 1;
  await sim.run((op, ok) => restoreSnapshot(op, ok, { server: "web-1", snapshot, keepCopy: false }));
  expect(machine().disk.counts).toEqual([]);

  await serve(sim);
  await loop(10 * MINUTE);
  expect([machine().billed, machine().service, pausedUntil()]).toEqual([5, "running", expect.any(String)]);
  expect((await sim.run(usage, { local: first.local })).cost).toBe(5);
});

test("where servers have no labels, the store keeps the pause and the grant", async () => {
  const { sim, machine, pausedUntil, loop } = await fleet();
  const adapt = (world) => ({ ...world, provider: { ...world.provider, lifecycle: undefined } });
  const { local } = await serve(sim, { adapt });
  await loop(MINUTE);
  const [{ pausedUntil: stored }] = (await sim.run((op) => usage(adapt(op)), { local })).instances;
  expect([pausedUntil(), stored]).toEqual([undefined, "2026-01-06T00:00:00Z"]);
  await sim.run((op, ok) => resume(adapt(op), ok, "web-1"), { local });
  await loop(2 * MINUTE);
  expect([machine().billed, machine().service]).toEqual([10, "running"]);
});

test.each([
  ["one after 4 minutes", [240], "running"],
  ["three", [40, 40, 40], "running"],
  ["four", [40, 40, 40, 40], "stopped"],
  ["one after 6 minutes", [360], "stopped"],
])("replies that end in a pause, %s (%j), leave the gateway %s", async (_, gaps, service) => {
  const { sim, machine, pausedUntil } = await fleet();
  await serve(sim);
  machine().callModel(5);
  await until(sim, pausedUntil);
  for (const gap of gaps) {
    await sim.clock.sleep(gap * SECOND);
    machine().finishCall(0.5);
  }
  await sim.clock.sleep(service === "stopped" ? 20 * SECOND : 12 * MINUTE);
  expect(machine().service).toBe(service);
});

describe("a gateway that does not keep to its pause", () => {
  test("gets its limits back when the agent deletes them", async () => {
    const { sim, machine, loop } = await fleet();
    await serve(sim);
    await loop(MINUTE);
    machine().disk = { ...machine().disk, modelLimits: undefined, counts: [] };
    expect(await until(sim, () => machine().paused)).toBeLessThan(30 * SECOND);
  });

  test.each([
    ["ignores", MINUTE, "it has called a model while paused"],
    ["missing", MINUTE, "its release has no plugin that can pause it"],
    ["lies", 8 * MINUTE, "it has called a model while paused"],
  ])("is stopped if its meter %s, and no remedy starts it before `resume`", async (meter, within, why) => {
    const { sim, machine, loop, resume } = await fleet();
    machine().meter = meter;
    const controller = await serve(sim);
    await loop(10 * SECOND + within);
    expect(machine().service).toBe("stopped");
    expect(alertsOf(controller).at(-1)).toContain(why);
    await sim.clock.sleep(10 * MINUTE);
    expect((await sim.run(status)).instances[0].note).toMatch(/paused at its model budget.*not running/);

    await resume({ local: controller.local });
    await sim.clock.sleep(10 * MINUTE);
    expect(machine().callModel(0.5)).toBe(true);
  });

  test("is paused and stopped by OpenClaw's own count if its report keeps failing", async () => {
    const { sim, machine, pausedUntil, loop } = await fleet();
    machine().meter = "fails";
    const controller = await serve(sim);
    await loop(70 * SECOND);
    expect([machine().service, pausedUntil()]).toEqual(["stopped", expect.any(String)]);
    expect(alertsOf(controller).at(-1)).toContain("no plugin that can pause it");
  });

  test("is stopped though its signals fail", async () => {
    const { sim, machine, loop } = await fleet();
    machine().meter = "ignores";
    machine().signals = () => {
      throw new Error("500");
    };
    await serve(sim);
    await loop(70 * SECOND);
    expect(machine().service).toBe("stopped");
  });

  test("is not taken for one when its report fails for a moment", async () => {
    const { sim, machine, loop } = await fleet();
    await serve(sim);
    await loop(MINUTE);
    machine().meter = "fails";
    await sim.clock.sleep(15 * SECOND);
    machine().meter = "sound";
    await sim.clock.sleep(2 * MINUTE);
    expect(machine().service).toBe("running");
  });

  test("is stopped once if the agent damages the host's record and deletes its limits", async () => {
    const { sim, machine, loop } = await fleet();
    const controller = await serve(sim);
    await loop(MINUTE);
    machine().disk = { ...machine().disk, modelLimits: undefined, recordDamaged: true };
    await loop(30 * SECOND);
    expect(machine().service).toBe("stopped");
    await sim.clock.sleep(10 * MINUTE);
    expect(machine().service).toBe("stopped");
    expect(alertsOf(controller).at(-1)).toContain("its host cannot be inspected");
    expect(await controller.history({ action: "pause" })).toHaveLength(2);
  });

  test("is started again when the day ends", async () => {
    const { sim, machine, loop } = await fleet();
    machine().meter = "missing";
    await loop(MINUTE);
    await runJob(sim, "spend");
    expect(machine().service).toBe("stopped");
    await sim.clock.sleep(DAY);
    await runJob(sim, "spend");
    expect(machine().ready).toBe(true);
  });
});

describe("usage", () => {
  test.each(["stop", "hibernate"])("is known after %s: by day to the store, and in total to anyone", async (how) => {
    const { sim, machine } = await fleet({ monthly: 50 });
    const local = new LocalState();
    machine().callModel(2);
    await sim.clock.sleep(DAY);
    machine().callModel(0.25);
    await sim.run((op, ok) => sleepInstances(op, ok, ["web-1"], { how }), { local });

    const totals = { tokens: 2250, cost: 2.25, today: { cost: 0.25 }, month: { cost: 2.25, limit: 50 } };
    const days = [
      { day: "2026-01-05", cost: 2 },
      { day: "2026-01-06", cost: 0.25 },
    ];
    expect((await sim.run(usage, { local })).instances).toMatchObject([{ ...totals, days, note: null }]);
    expect((await sim.run(usage)).instances).toMatchObject([{ ...totals, days: days.slice(1) }]);
    await sim.run((op, ok) => wakeInstances(op, ok, ["web-1"]));
    expect((await sim.run(usage)).instances).toMatchObject([{ ...totals, days }]);
  });

  test("names a model with no price, and the controller says so once", async () => {
    const { sim, machine } = await fleet();
    const controller = await serve(sim);
    machine().callModel(0, "local/llama");
    await sim.clock.sleep(HOUR + 5 * MINUTE);
    expect(await sim.run(usage)).toMatchObject({ tokens: 1000, unpriced: ["local/llama"] });
    expect(alertsOf(controller)).toEqual([expect.stringContaining("no price is known for local/llama")]);
  });

  test("is unknown, and not zero, for a host that does not answer", async () => {
    const { sim, machine } = await fleet();
    machine().unreachable = true;
    expect((await sim.run(usage)).instances).toMatchObject([{ tokens: null, cost: null, note: expect.any(String) }]);
  });

  test.each([0, 91, 1.5])("refuses %s days", async (days) => {
    const sim = await simulate();
    await expect(sim.run((op) => usage(op, { days }))).rejects.toMatchObject({ code: "invalid_days", exitCode: 2 });
  });
});
