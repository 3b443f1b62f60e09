import { expect, test } from "vitest";
import { readProcess } from "../../src/host/inspect.ts";
import { list } from "../../src/observe/observe.ts";
import { up } from "../../src/operations/up.ts";
import { drain } from "../../src/steps/traffic.ts";
import { MINUTE, SECOND } from "../../src/support/clock.ts";
import { runJob, serve, until } from "../support/sim/controller.ts";
import { machinesOf, running, snapshotsOf } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";

/** A simulated gateway starts in 3 s, and a real one takes up to this much longer. */
const REAL_START = 35 * SECOND;

/** A fleet with default settings, whose controller has seen it well. */
async function watched(pool = {}) {
  const sim = await running({ deploy: { startTimeout: "5m" }, ...pool }, { alerts: { webhook: { env: "HOOK" } } });
  sim.env.HOOK = "http://127.0.0.1:9/hook";
  const controller = await serve(sim);
  await sim.clock.sleep(20 * SECOND);
  return { sim, ...controller };
}

test.each([0, 1, 2, 3, 4, 6, 8, 600])(
  "a gateway that freezes %i s later is alerted on, killed and back in service within two minutes",
  async (seconds) => {
    const { sim, runtime, posts, history } = await watched();
    const machine = sim.machine("web-2");
    sim.cloud.faults.slowSnapshot(10 * MINUTE);
    await sim.clock.sleep(seconds * SECOND);
    machine.freeze();
    const frozenAt = sim.clock.now();
    // Another alert must not make this one wait for its turn.
    await sim.clock.sleep(25 * SECOND);
    runtime.alert({ key: "other", level: "info", text: "something else" });

    await until(sim, () => !machine.process?.frozen);
    const alert = posts.find(({ text }) => text.includes("acme-web-2: OpenClaw has stopped answering"));
    expect(sim.clock.now() - alert.at).toBeGreaterThan(15 * SECOND);
    await until(sim, () => unrest(sim).length === 0);
    expect(sim.clock.now() - frozenAt).toBeLessThan(2 * MINUTE - REAL_START);
    await sim.clock.sleep(5 * MINUTE);
    expect((await history({ outcome: "done" })).map(({ action }) => action)).toEqual(["restart"]);
    expect([machinesOf(sim).map(({ starts }) => starts), snapshotsOf(sim, "forensic")]).toEqual([[1, 2], []]);
  },
);

test("a whole pool that freezes comes back at once, and a second freeze is alerted on too", async () => {
  const { sim, posts } = await watched();
  for (const _ of [1, 2]) {
    posts.length = 0;
    for (const machine of machinesOf(sim)) machine.freeze();
    await until(sim, () => unrest(sim).length === 0, 2 * MINUTE - REAL_START);
    expect(posts.flatMap(({ text }) => text.match(/Unless it answers/g) ?? [])).toHaveLength(2);
    await sim.clock.sleep(MINUTE);
  }
});

test.each([
  ["is busy with a long turn", (machine, now) => Object.assign(machine, { busyUntil: now + 20 * MINUTE }), 0],
  ["stalls for 38 s", (machine) => machine.freeze(), 38 * SECOND],
  ["computes for 2 minutes", (machine) => machine.freeze("spinning"), 2 * MINUTE],
  [
    "is silent for 4 minutes of its start",
    (machine) => {
      machine.crash();
      machine.launch();
      machine.freeze();
    },
    4 * MINUTE,
  ],
])("a gateway that %s is left alone", async (_, strike, lasts) => {
  const { sim, history } = await watched();
  const machine = sim.machine("web-2");
  strike(machine, sim.clock.now());
  const { process } = machine;
  await sim.clock.sleep(lasts);
  process.frozen = undefined;
  await sim.clock.sleep(10 * MINUTE);
  expect(machine.process).toBe(process);
  expect(await history({ action: "restart" })).toEqual([]);
});

test("a false alarm uses up no attempt, and does not silence the next alert", async () => {
  const { sim, posts } = await watched({ remedies: { attempts: 1 } });
  const machine = sim.machine("web-2");
  machine.freeze();
  await until(sim, () => posts.length > 0);
  machine.process.frozen = undefined;
  await sim.clock.sleep(5 * MINUTE);
  machine.freeze();
  await until(sim, () => machine.starts === 2, 2 * MINUTE);
  expect(posts.filter(({ text }) => text.includes("Unless it answers"))).toHaveLength(2);
});

test("a gateway in an endless loop is killed too, only later", async () => {
  const { sim } = await watched();
  sim.machine("web-2").freeze("spinning");
  await until(sim, () => unrest(sim).length === 0, 4 * MINUTE - REAL_START);
});

test("with restarts off, a frozen gateway is only alerted on", async () => {
  const { sim, posts } = await watched({ remedies: { restart: false } });
  sim.machine("web-2").freeze();
  await until(sim, () => posts.length > 0, MINUTE);
  await sim.clock.sleep(10 * MINUTE);
  expect([sim.machine("web-2").starts, posts.map(({ text }) => text)]).toEqual([
    1,
    ["[acme] warning: acme-web-2: OpenClaw has stopped answering; restarts are off"],
  ]);
});

test.each([
  ["one `creel run remedies`", (sim) => runJob(sim, "remedies")],
  ["`creel up`", (sim) => sim.run(up)],
])("%s brings a frozen gateway back without a graceful stop", async (_, command) => {
  const sim = await running();
  await sim.clock.sleep(10 * MINUTE);
  sim.machine("web-2").freeze();
  const frozenAt = sim.clock.now();
  await command(sim);
  expect(unrest(sim)).toEqual([]);
  expect(sim.clock.now() - frozenAt).toBeLessThan(2 * MINUTE);
});

test.each([
  ["100 160 ", true],
  ["100 160 State:\tR (running)", true],
  ["100 160 State:\tT (stopped)", false],
])("a process that is reported as %j is busy: %s", (line, busy) => {
  expect(readProcess(line)).toEqual({ startedAt: 100 * SECOND, age: MINUTE, busy });
});

test.each([
  ["still answers /readyz", { slowCalls: true }, undefined],
  ["answers nothing", { frozen: "stopped" }, "frozen"],
])("a drain whose call times out on a gateway that %s", async (_, fault, verdict) => {
  const sim = await running();
  Object.assign(sim.machine("web-1").process, fault);
  const drainFirst = async (op) => {
    const instance = (await list(op)).instances.find(({ name }) => name === "acme-web-1");
    return drain(op, instance, 5 * MINUTE);
  };
  expect(await sim.run(drainFirst)).toBe(verdict);
});
