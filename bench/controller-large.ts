import { once } from "node:events";
import { serveAgents } from "../src/controller/agents/serve.ts";
import { collectEarly } from "../src/controller/heap.ts";
import { runControlLoop } from "../src/controller/loop/control-loop.ts";
import { MINUTE } from "../src/support/clock.ts";
import { openController } from "../test/support/sim/controller.ts";
import { largeFleet } from "../test/support/sim/large-fleet.ts";
import { atMost, median, seconds } from "./kit.ts";

const INSTANCES = 10_000;
const QUIET = 2 * MINUTE;
/** Longer than the remedies wait before they judge an instance. */
const OUTAGE = 2 * MINUTE;
const FAILING = { turnsPerMinute: 60, outcomes: 60, errorRate: 1 };

export async function measure() {
  collectEarly();
  const sim = await largeFleet(INSTANCES);
  const { runtime, actor, lines, stop } = await openController(sim);
  // Simulated time jumps over all waiting. So a tick takes the real time until the next one, and the simulated time
  // for which it waited for its hosts.
  const ticks = [];
  const look = runtime.look.bind(runtime);
  runtime.look = async (patience) => {
    const tick = { began: performance.now(), waited: -sim.clock.now() };
    ticks.push(tick);
    const view = await look(patience);
    tick.waited += sim.clock.now();
    // What the simulation keeps for its tests is not the controller's memory.
    for (const kept of [actor.steps, sim.cloud.requests, lines]) kept.length = 0;
    return view;
  };
  const failing = new Set();
  const alert = runtime.alert.bind(runtime);
  runtime.alert = (raised) => {
    if (raised.key.endsWith(":pool-wide")) failing.add(raised.key);
    alert(raised);
  };
  const agents = serveAgents(runtime);
  runControlLoop(runtime);
  await once(runtime.events, "observed");
  // The provider's next listing would not be due for ten minutes.
  await runtime.reload(runtime.world);
  await sim.clock.sleep(QUIET);
  for (const machine of sim.machines.values()) machine.signals = { lastMinute: FAILING, lastTenSeconds: FAILING };
  await sim.clock.sleep(OUTAGE);
  const { view, world } = runtime;
  const peak = (process.resourceUsage().maxRSS * 1024) / 1e6;
  await agents[Symbol.asyncDispose]();
  await stop();
  const sound = view.observation.instances.filter(({ name, phase }) => phase === "serving" && view.signals.has(name));
  if (sound.length !== INSTANCES) throw new Error(`The controller found only ${sound.length} instances serving.`);

  if (failing.size < INSTANCES) throw new Error("The controller did not notice the outage on every instance.");

  const [start, ...later] = ticks.slice(1).map(({ began }, n) => began - ticks[n].began + ticks[n].waited);
  const detail = `the median of ${later.length} is ${seconds(median(later))}, and the first, with the listing and all connections, took ${seconds(start)}`;
  const interval = world.config.controller.interval / 1000;
  return [
    atMost("controller with 10,000 instances, peak resident memory", peak, 1500, "MB"),
    atMost("controller with 10,000 instances, slowest tick", Math.max(...later) / 1000, interval, "s", detail),
  ];
}
