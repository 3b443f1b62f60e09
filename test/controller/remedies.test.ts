import { expect, test } from "vitest";
import { lockAndObserve } from "../../src/engine/lock.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { createSnapshot } from "../../src/operations/snapshots.ts";
import { HOUR, MINUTE } from "../../src/support/clock.ts";
import { offerLoad, serve, until } from "../support/sim/controller.ts";
import { machinesOf, restore, running, snapshotsOf } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";

const SLOWLY = { controller: { interval: "30s" } };
const FAILING = { lastMinute: { turnsPerMinute: 20, errorRate: 0.9, outcomes: 20 } };
const alerts = ({ lines }) => lines.flatMap(({ alert, msg }) => (alert ? msg : []));

test("a dead gateway gets a forensic snapshot and then a restart", async () => {
  const sim = await running();
  const { history } = await serve(sim);
  await sim.clock.sleep(MINUTE);
  sim.machine("web-2").process = undefined;
  await until(sim, async () => (await history({ action: "restart", outcome: "done" })).length > 0, 2 * MINUTE);

  const done = await history({ target: "acme-web-2", outcome: "done" });
  expect(done.map(({ action }) => action)).toEqual(["snapshot", "restart"]);
  expect([snapshotsOf(sim, "forensic").length, unrest(sim)]).toEqual([1, []]);
});

test("restarts that do not help stop at the cap, which a restart of the controller does not lift", async () => {
  const sim = await running({ remedies: { attempts: 2 } }, SLOWLY);
  sim.machine("web-2").signals = FAILING;
  const first = await serve(sim);
  await sim.clock.sleep(30 * MINUTE);
  await first.stop();
  const second = await serve(sim, { local: first.local });
  await sim.clock.sleep(30 * MINUTE);
  expect([sim.machine("web-2").starts, snapshotsOf(sim, "forensic").length]).toEqual([3, 1]);
  expect(alerts(second)).toEqual([expect.stringContaining("2 restarts did not help")]);
});

test("a gateway that never comes back is given up on", async () => {
  const sim = await running({}, SLOWLY);
  const controller = await serve(sim);
  sim.machine("web-2").disk.damaged = true;
  await sim.clock.sleep(HOUR);
  const { starts } = sim.machine("web-2");
  await sim.clock.sleep(2 * HOUR);
  expect(sim.machine("web-2").starts).toBe(starts);
  expect(alerts(controller).at(-1)).toContain("3 restarts did not help");
});

test("when the whole pool fails alike, people are told and nothing is restarted", async () => {
  const sim = await running({}, SLOWLY);
  offerLoad(sim, () => 60);
  sim.model.down = true;
  const controller = await serve(sim);
  await sim.clock.sleep(20 * MINUTE);
  expect(machinesOf(sim).map(({ starts }) => starts)).toEqual([1, 1]);
  expect(alerts(controller)[0]).toContain("its whole pool fails alike");
});

test.each([
  [{}, "vps-2c-4gb"],
  [{ resizeTo: "vps-4c-8gb" }, "vps-4c-8gb"],
])("a filling disk with %j loses old releases, and then its server is a %s", async (remedies, plan) => {
  const sim = await running({ instances: 1, remedies: { disk: "10%", ...remedies } }, SLOWLY);
  for (const greet of ["v2", "v3"]) {
    sim.tree.skills.greet = greet;
    await sim.run(deploy);
  }
  const { verified, earlier } = sim.machine("web-1").disk.record;
  const controller = await serve(sim);
  await sim.clock.sleep(10 * MINUTE);
  expect(Object.keys(sim.machine("web-1").disk.releases)).toEqual([earlier[0], verified.release]);
  expect([sim.server("web-1").plan, alerts(controller).at(-1)]).toEqual([
    plan,
    expect.stringContaining("after pruning"),
  ]);
});

test("a restart waits for somebody else's lock, and uses up no attempts meanwhile", async () => {
  const sim = await running();
  const controller = await serve(sim);
  await sim.run(async (op) => {
    await lockAndObserve(op, { instances: [sim.machine("web-2").name] });
    sim.machine("web-2").process = undefined;
    await sim.clock.sleep(10 * MINUTE);
  });
  await until(sim, () => sim.machine("web-2").ready, 3 * MINUTE);
  expect(snapshotsOf(sim, "forensic")).toHaveLength(1);
  expect(alerts(controller).filter((text) => text.includes("did not help"))).toEqual([]);
});

test("a person's restore raises no alert, and leaves a later fault its forensic snapshot", async () => {
  const sim = await running();
  await sim.run((op, consent) => createSnapshot(op, consent, "web-2", "early"));
  const controller = await serve(sim);
  sim.cloud.faults.slowSnapshot(3 * MINUTE);
  await sim.run(restore("web-2", "early"));
  await sim.clock.sleep(10 * MINUTE);
  expect(alerts(controller)).toEqual([]);
  sim.machine("web-2").process = undefined;
  await until(sim, () => sim.machine("web-2").ready);
  expect(snapshotsOf(sim, "forensic")).toHaveLength(2);
});

test("a dead gateway is restarted while the provider is down", async () => {
  const sim = await running();
  const { runtime } = await serve(sim);
  await sim.clock.sleep(MINUTE);
  sim.cloud.faults.fail({ times: Infinity, status: 503 });
  await until(sim, () => runtime.view.outage);
  sim.machine("web-2").process = undefined;
  await until(sim, () => sim.machine("web-2").ready, 2 * MINUTE);
  await sim.clock.sleep(MINUTE);
  expect([unrest(sim), sim.members.length]).toEqual([[], 2]);
});
