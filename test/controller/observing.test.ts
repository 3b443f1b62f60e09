import { once } from "node:events";
import { expect, test } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../src/support/clock.ts";
import { awake, offerLoad, serve, until } from "../support/sim/controller.ts";
import { running } from "../support/sim/fleets.ts";
import { largeFleet } from "../support/sim/large-fleet.ts";

const count = ({ steps }, what) => steps.filter((step) => step.what === what || step.kind === what).length;

test("signals are read at every tick, hosts inspected seldom, and the provider asked ten times a minute at most", async () => {
  const sim = await running({ instances: 12 });
  const { actor, history } = await serve(sim);
  await sim.clock.sleep(10 * MINUTE - SECOND);
  expect([count(actor, "connect"), count(actor, "gateway.signals")]).toEqual([12, 12 * 120]);
  expect(count(actor, "inspect")).toBeLessThan(12 * 15);
  expect(count(actor, "api")).toBeLessThan(100);
  expect(await history()).toMatchObject([{ target: "acme", reason: expect.stringContaining("12 instances alike") }]);
});

test("a host that hangs delays neither the ticks nor a scale-out", async () => {
  const sim = await running({ instances: 2, autoscale: { min: 2, max: 4 } });
  let rate = 50;
  offerLoad(sim, () => rate);
  const { actor, runtime } = await serve(sim);
  const step = actor.step.bind(actor);
  const dead = sim.machine("web-1");
  actor.step = async (what, signal, act) => {
    if (what.machine === dead && dead.unreachable) await sim.clock.sleep(30 * SECOND, signal);
    return step(what, signal, act);
  };
  const ticks = [];
  runtime.events.on("observed", ({ at }) => ticks.push(at));
  await sim.clock.sleep(MINUTE);
  dead.unreachable = true;
  await sim.clock.sleep(3 * MINUTE);
  expect(Math.max(...ticks.slice(1).map((at, n) => at - ticks[n]))).toBeLessThanOrEqual(7 * SECOND);
  expect([...runtime.view.signals.keys()]).toEqual(["acme-web-2"]);

  rate = 560;
  expect(await until(sim, () => awake(sim).length > 2)).toBeLessThan(10 * SECOND);
  dead.unreachable = false;
  await until(sim, () => runtime.view.signals.has("acme-web-1"), 2 * MINUTE);
});

test("with the provider down it watches the hosts, changes nothing, and carries on by itself", async () => {
  const sim = await running({ idle: { after: "5m", action: "hibernate" } });
  const { runtime, actor, lines, history } = await serve(sim);
  await sim.clock.sleep(MINUTE);
  const lift = sim.cloud.faults.fail({ times: Infinity, status: 503 });
  await sim.clock.sleep(20 * MINUTE);
  expect([runtime.view.outage.message, runtime.view.signals.size]).toEqual([expect.stringContaining("503"), 2]);
  expect(runtime.view.status.instances.map(({ healthy }) => healthy)).toEqual([true, true]);
  expect(actor.steps.filter(({ writes }) => writes)).toEqual([]);
  expect((await history({ action: "idle" })).at(-1).reason).toContain("The provider does not answer");

  lift();
  await until(sim, () => sim.cloud.state.servers.length === 0, 10 * MINUTE);
  expect(lines.flatMap(({ alert }) => alert ?? [])).toEqual(["provider:down", "provider:back"]);
});

test("it starts while the provider is down", async () => {
  const sim = await running();
  const lift = sim.cloud.faults.fail({ times: Infinity, status: 503 });
  const { runtime } = await serve(sim);
  await sim.clock.sleep(5 * MINUTE);
  expect(runtime.view).toBeUndefined();
  lift();
  await until(sim, () => runtime.view?.signals.size === 2, 3 * MINUTE);
});

test("the connection to a server that is gone is closed", async () => {
  const sim = await running();
  const { runtime } = await serve(sim);
  await sim.clock.sleep(MINUTE);
  const machine = sim.machine("web-2");
  expect(machine.connections.size).toBe(1);
  // Only the listing loses it, as when a server vanishes without a word to its peers.
  sim.cloud.state.servers.splice(sim.cloud.state.servers.indexOf(sim.server("web-2")), 1);
  await sim.clock.sleep(MINUTE);
  expect([machine.connections.size, runtime.view.observation.instances.length]).toEqual([0, 1]);
});

test("instances share one manifest, and a pool's series holds a day", async () => {
  const sim = await running({}, { controller: { interval: "10m" } });
  const { disk, release } = sim.machine("web-2");
  disk.releases = { [disk.current]: { ...release, manifest: structuredClone(release.manifest) } };
  offerLoad(sim, () => 30);
  const { runtime } = await serve(sim);
  await sim.clock.sleep(DAY + 2 * HOUR);
  const [one, other] = runtime.view.observation.instances.map(({ host }) => host.current.manifest);
  expect(one).toBe(other);
  const { load, series } = runtime.view.pools.get("web");
  expect(load).toMatchObject({ awake: 2, ready: 2, turnsPerMinute: 30, responseTimeMs: 800, errorRate: 0 });
  expect(Math.abs(series.length - 144)).toBeLessThanOrEqual(1);
});

test("a large fleet is asked in batches, and a gateway that hangs keeps no later batch out of the tick", async () => {
  const sim = await largeFleet(1100);
  const { runtime, actor } = await serve(sim);
  await once(runtime.events, "observed");
  sim.machine("web-2").process.frozen = true;
  const askedAt = [];
  actor.onStep = ({ what }, phase) => what === "gateway.signals" && phase === "after" && askedAt.push(sim.clock.now());
  await once(runtime.events, "observed");
  expect(askedAt).toHaveLength(1099);
  expect(
    Math.max(
      ...Map.groupBy(askedAt, Number)
        .values()
        .map(({ length }) => length),
    ),
  ).toBeLessThanOrEqual(500);
});
