import { expect, test } from "vitest";
import { cooldownKey } from "../../src/controller/saved-state.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { destroy } from "../../src/operations/destroy.ts";
import { stopServer } from "../../src/operations/servers.ts";
import { afterChange } from "../../src/policy/autoscale.ts";
import { MINUTE, SECOND } from "../../src/support/clock.ts";
import { awake, offerLoad, runJob, serve, until } from "../support/sim/controller.ts";
import { greetings, running } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";
import { LocalState } from "../support/sim/store.ts";
import { randomTraffic } from "../support/traffic.ts";

const PRICED = { type: "raksmart", prices: { plans: { "vps-2c-4gb": 10 } } };
const pool = (autoscale = {}) => ({ instances: 1, autoscale: { max: 5, ...autoscale } });
const creations = (sim) => sim.cloud.requests.filter(({ method, path }) => `${method} ${path}` === "POST /v1/servers");

test("a spike is answered within 10 s, once, with the pool's release and not the working tree's", async () => {
  const sim = await running(pool());
  sim.tree.skills.greet = "unshipped";
  let rate = 20;
  offerLoad(sim, () => rate);
  const { history } = await serve(sim);
  await sim.clock.sleep(2 * MINUTE);

  rate = 280;
  expect(await until(sim, () => creations(sim).length > 1)).toBeLessThan(10 * SECOND);
  await sim.clock.sleep(10 * MINUTE);
  expect(creations(sim)).toHaveLength(3);
  expect([greetings(sim), sim.members.length, unrest(sim)]).toEqual([["v1", "v1", "v1"], 3, []]);
  expect((await history({ action: "create" }))[0].reason).toContain("280 messages a minute answered in 4.0 s");
});

/** Gives each instance the plugin's own meter, and random messages that become many and slow at `surgeAt`. */
function meterLoad(sim, surgeAt) {
  const [rateAt, msAt] = [(time) => (time < surgeAt ? 60 : 900), (time) => (time < surgeAt ? 800 : 8000)];
  for (const [seed, machine] of [...sim.machines.values()].entries()) {
    const read = randomTraffic({ seed, rateAt, msAt, start: sim.clock.now() });
    machine.signals = () => read(sim.clock.now());
  }
}
const questions = ({ steps }) => steps.filter(({ what }) => what === "gateway.signals").length;

test.each([1, 3])("a surge on %i instances is answered once, with no wait for a tick or an answer", async (count) => {
  const sim = await running({ ...pool({ min: count }), instances: count });
  sim.settings.controller = { interval: "1m" };
  const surgeAt = sim.clock.now() + 150 * SECOND;
  meterLoad(sim, surgeAt);
  const { history } = await serve(sim);
  await sim.clock.sleep(surgeAt - sim.clock.now());
  expect(creations(sim)).toHaveLength(count);

  expect(await until(sim, () => creations(sim).length > count)).toBeLessThanOrEqual(4 * SECOND);
  await until(sim, () => sim.members.length === 5);
  expect(creations(sim)).toHaveLength(5);
  expect((await history({ action: "create" }))[0].reason).toContain("unanswered after 2.0 s");
});

test("between ticks a quiet pool is asked once a second, and not at all at max or by a controller that stands by", async () => {
  const askedInAMinute = async (sim, options = {}) => {
    const { actor, local } = await serve(sim, options);
    await sim.clock.sleep(22 * SECOND);
    const before = questions(actor);
    await sim.clock.sleep(MINUTE);
    return { local, extra: questions(actor) - before - 3 * 12 };
  };
  const [sim, full] = await Promise.all([5, 3].map((max) => running({ ...pool({ min: 3, max }), instances: 3 })));
  for (const each of [sim, full]) meterLoad(each, Infinity);
  const { local, extra } = await askedInAMinute(sim);
  expect(extra).toBe(60);
  expect([(await askedInAMinute(sim, { local })).extra, (await askedInAMinute(full)).extra]).toEqual([0, 0]);
});

test("a surge within the cooldown, or in a dry run, orders nothing", async () => {
  for (const dryRun of [false, true]) {
    const sim = await running(pool({ cooldown: "20m" }));
    const surgeAt = sim.clock.now() + 150 * SECOND;
    sim.settings.controller = { interval: "1m" };
    const { lines, runtime } = await serve(sim, { dryRun });
    if (!dryRun) await runtime.memory.write(cooldownKey("web"), afterChange(sim.clock.now()));
    meterLoad(sim, surgeAt);
    await sim.clock.sleep(160 * SECOND);
    expect(creations(sim)).toHaveLength(1);
    expect(lines.map(({ cause }) => cause)).toContain(dryRun ? "would-grow" : "cooldown");
  }
});

test("quiet puts instances to sleep after the stable window, and the next spike wakes them with their memory", async () => {
  const sim = await running({ ...pool(), instances: 3 });
  let rate = 10;
  offerLoad(sim, () => rate);
  await serve(sim);
  expect(await until(sim, () => awake(sim).length === 1)).toBeGreaterThan(5 * MINUTE);

  rate = 250;
  await until(sim, () => sim.members.length === 3);
  expect([creations(sim).length, sim.machine("web-3").messages]).toEqual([3, ["hello acme-web-3"]]);
});

test("a hold is recorded once for each cause, also across a restart, and so is the cooldown kept", async () => {
  const sim = await running(pool({ cooldown: "20m" }));
  let rate = 150;
  offerLoad(sim, () => rate);
  const first = await serve(sim);
  await sim.clock.sleep(5 * MINUTE);
  rate = 390;
  await sim.clock.sleep(MINUTE);
  await first.stop();

  const { history } = await serve(sim, { local: first.local });
  await sim.clock.sleep(10 * MINUTE);
  expect(awake(sim)).toHaveLength(2);
  const holds = (await history({ action: "autoscale", outcome: "held" })).map(({ reason }) => reason);
  expect(holds).toEqual([expect.stringContaining("on 2 instances"), expect.stringContaining("cooldown")]);
  await until(sim, () => sim.members.length === 4);
});

test("two pools that spike together share what the budget has left", async () => {
  const pools = Object.fromEntries(["web", "api"].map((name) => [name, { ...pool(), loadBalancer: { name } }]));
  const sim = await running({}, { pools, provider: PRICED, budget: { monthly: 50 } });
  offerLoad(sim, () => 400);
  const { lines } = await serve(sim);
  await sim.clock.sleep(15 * MINUTE);
  expect(creations(sim)).toHaveLength(5);
  expect(lines.filter(({ alert }) => alert?.endsWith(":budget"))).not.toEqual([]);
});

test("it waits for a rollout from another machine, and then grows on the new release", async () => {
  const sim = await running({ ...pool({ min: 2 }), instances: 2 });
  let rate = 20;
  offerLoad(sim, () => rate);
  const { actor, history } = await serve(sim);
  sim.tree.skills.greet = "v2";
  sim.cloud.faults.slowSnapshot(3 * MINUTE, { times: 2 });
  const deploying = sim.run(deploy);
  await sim.clock.sleep(30 * SECOND);
  rate = 290;
  await deploying;
  expect(creations(sim)).toHaveLength(2);
  expect(await history({ action: "recover" })).toEqual([]);
  // Waiting costs the provider no more than watching does.
  expect(actor.steps.filter(({ kind }) => kind === "api").length).toBeLessThan(30);

  await until(sim, () => sim.members.length === 3);
  expect(greetings(sim)).toEqual(["v2", "v2", "v2"]);
});

test("it does not bring back a fleet that was destroyed", async () => {
  const sim = await running(pool());
  const { history } = await serve(sim);
  await sim.clock.sleep(MINUTE);
  await sim.run(destroy);
  await sim.clock.sleep(10 * MINUTE);
  expect(sim.cloud.state.servers).toEqual([]);
  expect((await history({ action: "autoscale" })).at(-1).reason).toContain("no release");
});

test("a scale-out that keeps failing is tried less and less often", async () => {
  const sim = await running(pool({ cooldown: "0s" }));
  offerLoad(sim, () => 150);
  const lift = sim.cloud.faults.noCapacity();
  await serve(sim);
  await sim.clock.sleep(20 * MINUTE);
  expect(creations(sim).length).toBeLessThan(10);
  lift();
  await until(sim, () => sim.members.length === 2, 5 * MINUTE);
});

test("a dry run decides, and leaves no trace in the fleet or the store", async () => {
  const sim = await running(pool(), { schedule: { nightly: { cron: "*/5 * * * *", job: "snapshot" } } });
  offerLoad(sim, () => 250);
  const { actor, lines, local, runtime, history } = await serve(sim, { dryRun: true });
  await sim.clock.sleep(8 * MINUTE);

  const said = lines.map(({ msg }) => msg);
  expect(said).toContainEqual(expect.stringMatching(/^would grow: from 1 to 3/));
  expect(said).toContainEqual(expect.stringMatching(/^would snapshot/));
  expect(actor.steps.filter(({ writes }) => writes)).toEqual([]);
  expect([await history(), await local.query("SELECT * FROM creel_documents"), runtime.leads]).toEqual([[], [], false]);
  await expect(runtime.operate({ actor: "a", purpose: "b" }, async () => {})).rejects.toHaveProperty("code", "dry_run");
});

test("runs from system cron remember the stable window between them", async () => {
  const sim = await running({ ...pool(), instances: 2 });
  offerLoad(sim, () => 10);
  const local = new LocalState();
  const actions = [];
  for (let run = 0; run < 4; run++) {
    actions.push((await runJob(sim, "autoscale", { local }))[0].action);
    await sim.clock.sleep(2 * MINUTE);
  }
  expect([actions, awake(sim)]).toEqual([["hold", "hold", "hold", "shrink"], ["acme-web-1"]]);
});

test("an instance whose own cron job is near is passed over when scaling in", async () => {
  const sim = await running({ ...pool(), instances: 2 });
  sim.machine("web-2").disk.nextJobAt = sim.clock.now() + 18 * MINUTE;
  offerLoad(sim, () => 1);
  await serve(sim);
  await sim.clock.sleep(17 * MINUTE);
  expect([awake(sim), sim.machine("web-2").starts]).toEqual([["acme-web-2"], 1]);
});

test("a pool that a stopped server keeps below its min is held, with an alert", async () => {
  const sim = await running({ ...pool({ min: 2, max: 2 }), instances: 2 });
  await sim.run((op, consent) => stopServer(op, consent, "web-2"));
  const { lines } = await serve(sim);
  await sim.clock.sleep(10 * MINUTE);
  expect(lines.filter(({ action }) => action === "grow")).toEqual([]);
  expect(lines.find(({ alert }) => alert).msg).toContain("somebody has stopped acme-web-2");
});
