import { onTestFinished } from "vitest";
import { openLog } from "../../../src/controller/log.ts";
import { runControlLoop } from "../../../src/controller/loop/control-loop.ts";
import { runOnce } from "../../../src/controller/loop/once.ts";
import { Runtime } from "../../../src/controller/runtime.ts";
import { Label } from "../../../src/model/labels.ts";
import { MINUTE, SECOND } from "../../../src/support/clock.ts";
import { LocalState } from "./store.ts";

/**
 * A controller's process on a simulated fleet, which does not tick yet. Those with one `local` share a store.
 * `lines` is its log and `posts` what its webhook got, unless it has a `transport`. `adapt` may change its world first.
 */
export async function openController(
  sim,
  { local = new LocalState(), dryRun = false, adapt = (world) => world, transport: own = undefined } = {},
) {
  const actor = await sim.actor({ local });
  const stopping = new AbortController();
  const [lines, posts, webhook] = [[], [], { status: 200 }];
  const log = openLog({ write: (line) => lines.push(JSON.parse(line)) }, { clock: sim.clock, debug: false });
  const transport = async ({ url, body, signal }) => {
    if (sim.telegram?.serves(url)) return sim.telegram.call(actor, url, JSON.parse(body), signal);
    posts.push({ url: url.href, at: sim.clock.now(), ...JSON.parse(body) });
    return { status: webhook.status, headers: {}, text: "" };
  };
  const options = { actor: actor.name, dryRun, log, signal: stopping.signal, transport: own ?? transport };
  const runtime = new Runtime(adapt(actor.world), options);
  const history = async (filter = {}) =>
    (await (await local.open("acme")).history({ limit: 100_000 }))
      .reverse()
      .filter((entry) => Object.entries(filter).every(([key, value]) => entry[key] === value));
  const stop = async () => {
    stopping.abort();
    await actor.untilKilled(runtime[Symbol.asyncDispose]()).catch(() => {});
    actor.kill();
  };
  return { runtime, actor, local, lines, posts, webhook, history, stop };
}

/** `creel serve`, until `stop()`, `actor.kill()` or the end of the test. */
export async function serve(sim, options = {}) {
  const controller = await openController(sim, options);
  onTestFinished(() => controller.actor.kill());
  runControlLoop(controller.runtime);
  return controller;
}

/** For `adapt`: a controller that can lose its leader's lock, and then never gets it back. `release` frees it for others. */
export function losableLead() {
  const lost = new AbortController();
  let held: AsyncDisposable;
  const lock = (store) => async (name, holder) => {
    if (name !== "controller:leader") return store.lock(name, holder);
    if (lost.signal.aborted) return { heldBy: "a rival" };
    held = await store.lock(name, holder);
    return { ...held, lost: lost.signal };
  };
  return {
    adapt: (world) => ({ ...world, store: { ...world.store, lock: lock(world.store) } }),
    lose: () => lost.abort(new Error("The connection to the store ended.")),
    release: () => held[Symbol.asyncDispose](),
  };
}

/** `creel run JOB`. */
export async function runJob(sim, job, options = {}) {
  const { runtime, stop } = await openController(sim, options);
  return runOnce(runtime, job).finally(stop);
}

/** Lets simulated time pass until `condition` holds, and gives how long that took. */
export async function until(sim, condition, limit = 30 * MINUTE) {
  const start = sim.clock.now();
  while (!(await condition())) {
    if (sim.clock.now() - start > limit) throw new Error(`It never came true: ${condition}`);
    await sim.clock.sleep(SECOND);
  }
  return sim.clock.now() - start;
}

export const awake = (sim, pool = "web") =>
  sim.cloud.state.servers
    .filter(({ metadata, phase }) => metadata[Label.pool] === pool && phase.status !== "stopped")
    .map(({ name }) => name)
    .sort();

/**
 * Spreads `rate(pool)` messages a minute over each pool's load-balancer members, present and future.
 * An instance answers slowly from 100 a minute on, and while the model is down every turn fails.
 */
export function offerLoad(sim, rate) {
  const poolOf = ({ id }) => sim.server(id).metadata[Label.pool];
  const signalsOf = (machine) => () => {
    const peers = sim.members.filter((member) => poolOf(member) === poolOf(machine));
    const turnsPerMinute = peers.includes(machine) ? rate(poolOf(machine)) / peers.length : 0;
    const over = (share) => ({
      turnsPerMinute,
      outcomes: Math.round(turnsPerMinute * share),
      ...(turnsPerMinute > 0 &&
        (sim.model.down ? { errorRate: 1 } : { errorRate: 0, responseTimeMs: turnsPerMinute > 100 ? 4000 : 800 })),
    });
    return { lastMinute: over(1), lastTenSeconds: over(1 / 6), ...(turnsPerMinute > 0 && { idleForMs: 0 }) };
  };
  sim.onRoute = () => {
    for (const machine of sim.members) machine.signals = signalsOf(machine);
  };
  sim.onRoute();
}
