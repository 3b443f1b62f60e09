import { expect, test } from "vitest";
import { deploy } from "../../src/operations/deploy.ts";
import { setMembership, stopServer } from "../../src/operations/servers.ts";
import { sleepInstances } from "../../src/operations/sleep.ts";
import { HOUR, MINUTE, SECOND } from "../../src/support/clock.ts";
import { awake, runJob, serve, until } from "../support/sim/controller.ts";
import { failureOf, running, sleep } from "../support/sim/fleets.ts";
import { LocalState } from "../support/sim/store.ts";
import { EPOCH } from "../support/sim-clock.ts";

const WHY = { actor: "front door", reason: "a request came" };
const staff = (idle, settings = {}) =>
  running({}, { pools: { web: { instances: ["ann", "bob"], idle } }, controller: { interval: "30s" }, ...settings });

test("an idle instance hibernates, a busy one does not, and wakeAt brings it back in the fleet's time zone", async () => {
  const sim = await staff({ after: "1h", action: "hibernate", wakeAt: "0 3 * * *" }, { timezone: "Europe/Berlin" });
  sim.machine("bob").busyUntil = Infinity;
  await serve(sim);
  await sim.clock.sleep(55 * MINUTE);
  expect(awake(sim)).toHaveLength(2);
  await until(sim, () => !sim.server("ann"));

  await until(sim, () => sim.machine("ann")?.ready, 2 * HOUR);
  expect(Math.floor((sim.clock.now() - EPOCH) / (2 * MINUTE))).toBe(60);
  expect([sim.machine("ann").messages, sim.machine("bob").starts]).toEqual([["hello acme-web-ann"], 1]);
});

test("a message that comes between the decision and the lock keeps the instance awake", async () => {
  const sim = await staff({ after: "10m" });
  const { actor } = await serve(sim);
  actor.onStep = ({ what, machine }) => what === "lock" && machine.name.endsWith("ann") && machine.hear("wait!");
  await sim.clock.sleep(15 * MINUTE);
  expect([awake(sim), sim.machine("ann").messages.at(-1)]).toEqual([["acme-web-ann"], "wait!"]);
});

test("many who ask share one waking, and the view shows it when they are answered", async () => {
  const sim = await staff({ action: "hibernate" });
  for (const name of ["ann", "bob"]) await sim.run(sleep(name, "hibernate"));
  const { runtime, history } = await serve(sim);
  const asking = Array.from({ length: 20 }, (_, n) => runtime.wake(n % 2 ? "ann" : "acme-web-ann", WHY));
  await Promise.all(asking);
  expect(runtime.view.status.instances.map(({ healthy }) => healthy)).toEqual([true, false]);
  expect(await history({ action: "wake" })).toMatchObject([{ ...WHY, outcome: "done" }]);
});

test("a wake that comes while the instance falls asleep waits for that, and then wakes it", async () => {
  const sim = await staff({ after: "10m", action: "hibernate" });
  const { runtime } = await serve(sim);
  await until(sim, () => !sim.machine("ann").process);
  await runtime.wake("acme-web-ann", WHY);
  expect(sim.machine("ann").hear("still there?")).toBe(true);
  expect(sim.machine("ann").messages).toEqual(["hello acme-web-ann", "still there?"]);
});

test("a wake waits for a live rollout, and comes up on its release", async () => {
  const sim = await staff({});
  await sim.run(sleep("bob"));
  const { runtime } = await serve(sim);
  sim.tree.skills.greet = "v2";
  sim.cloud.faults.slowSnapshot(2 * MINUTE);
  const deploying = sim.run(deploy);
  await sim.clock.sleep(20 * SECOND);
  const waking = runtime.wake("acme-web-bob", WHY);
  await sim.clock.sleep(MINUTE);
  expect(awake(sim)).toEqual(["acme-web-ann"]);
  await Promise.all([deploying, waking]);
  expect(sim.machine("bob").skills.greet).toBe("v2");
});

test("a wake beyond the budget is refused, and asking again at once costs the provider nothing", async () => {
  const sim = await staff({}, { provider: { type: "raksmart", prices: { plans: { "vps-2c-4gb": 10 } } } });
  await sim.run(sleep("bob", "hibernate"));
  sim.settings.budget = { monthly: 15 };
  const { runtime } = await serve(sim);
  const wake = () => expect(runtime.wake("bob", WHY)).rejects.toHaveProperty("code", "over_budget");
  await wake();
  const calls = sim.cloud.requests.length;
  await wake();
  expect([sim.cloud.requests.length, awake(sim)]).toEqual([calls, ["acme-web-ann"]]);
});

test("an instance that sleeps through every run of a backup job is backed up before it sleeps, once a run", async () => {
  const schedule = { nightly: { cron: "0 23 * * *", job: "backup" } };
  const sim = await staff({ after: "1h", wakeAt: "0 8,14 * * *" }, { schedule, controller: { interval: "5m" } });
  const { local } = await serve(sim);
  await sim.clock.sleep(40 * HOUR);
  const backups = (await local.vault.list()).filter(({ instance }) => instance === "acme-web-ann");
  expect(backups.map(({ createdAt }) => Math.floor((createdAt - EPOCH) / HOUR))).toEqual([1, 33]);
});

test("backups that cannot be read keep no instance awake", async () => {
  const sim = await staff({ after: "20m" }, { schedule: { nightly: { cron: "0 23 * * *", job: "backup" } } });
  const { local } = await serve(sim);
  local.vault.list = () => Promise.reject(new Error("A file is damaged."));
  await sim.clock.sleep(HOUR);
  expect(awake(sim)).toEqual([]);
});

test("a dead host does not count towards autoscale.min", async () => {
  const pool = { autoscale: { min: 1, max: 2 }, idle: { after: "20m" } };
  const sim = await running(pool, { controller: { interval: "1m" } });
  sim.machine("web-1").unreachable = true;
  await expect(sim.run((op, consent) => sleepInstances(op, consent, ["web-2"]))).rejects.toMatchObject({
    code: "out_of_bounds",
  });
  await serve(sim);
  await sim.clock.sleep(HOUR);
  expect(sim.machine("web-2").ready).toBe(true);
});

test("the load balancer's last member stays awake, though another instance is outside", async () => {
  const sim = await running(
    { autoscale: { max: 2, stableFor: "24h" }, idle: { after: "20m" } },
    { controller: { interval: "1m" } },
  );
  await sim.run((op, consent) => setMembership(op, consent, "web-1", false));
  await serve(sim);
  await sim.clock.sleep(HOUR);
  expect(sim.members.map(({ name }) => name)).toEqual(["acme-web-2"]);
});

test("a sleeper that a person stops is not woken", async () => {
  const sim = await staff({ after: "20m", wakeAt: "0 2 * * *" });
  await serve(sim);
  await sim.clock.sleep(HOUR);
  await sim.run((op, consent) => stopServer(op, consent, "bob"));
  await sim.clock.sleep(70 * MINUTE);
  expect(awake(sim)).toEqual(["acme-web-ann"]);
});

test("a wake on request that fails raises an alert", async () => {
  const sim = await staff({ after: "100h" });
  await sim.run(sleep("bob", "hibernate"));
  sim.cloud.faults.noCapacity();
  const { runtime, lines } = await serve(sim);
  await expect(runtime.wake("bob", WHY)).rejects.toMatchObject({ code: "no_capacity" });
  expect(lines.filter(({ alert }) => alert).map(({ msg }) => msg)).toEqual([
    expect.stringContaining("Could not wake acme-web-bob"),
  ]);
});

test("a new wakeAt applies to an instance that is asleep already", async () => {
  const sim = await staff({ after: "10h", wakeAt: "0 5 * * *" });
  await sim.run((op, consent) => sleepInstances(op, consent, ["ann"]));
  sim.settings.pools.web.idle.wakeAt = "0 1 * * *";
  await serve(sim);
  await until(sim, () => sim.machine("ann").ready, 2 * HOUR);
  expect(Math.floor((sim.clock.now() - EPOCH) / (2 * MINUTE))).toBe(30);
});

test("`creel run` pauses after a failure, and tries again when the pause is over", async () => {
  const sim = await staff({ after: "10m" });
  const local = new LocalState();
  await sim.clock.sleep(11 * MINUTE);
  const lift = sim.cloud.faults.fail({ times: Infinity, status: 400, on: /^PATCH/ });
  await failureOf(runJob(sim, "idle", { local }));
  lift();
  const held = { action: "hold", reason: expect.stringContaining("sleep has to wait") };
  expect(await runJob(sim, "idle", { local })).toMatchObject([held, held]);
  await sim.clock.sleep(15 * SECOND);
  await runJob(sim, "idle", { local });
  expect(awake(sim)).toEqual([]);
});
