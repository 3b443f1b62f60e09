import { setMaxListeners } from "node:events";
import type { Autoscale, Pool } from "../../config/types.ts";
import { isAwake, isRunning, type Running } from "../../model/instance.ts";
import { membersOf } from "../../model/observation.ts";
import type { Signals } from "../../openclaw/gateway.ts";
import { isSurging } from "../../policy/demand.ts";
import { isRising } from "../../policy/surge.ts";
import { SECOND, withTimeout } from "../../support/clock.ts";
import type { View } from "../controller.ts";
import { poolKey } from "../jobs/job.ts";
import type { Runtime } from "../runtime.ts";

/** Each pause is the longer of the two, so that neither many pools nor large ones make it ask without limit. */
const SAMPLE_PAUSE = { least: SECOND, perPool: 100 };
const CLOSE_PAUSE = { least: 100, perInstance: 5 };
const ASK_TIMEOUT = SECOND;

interface Watched {
  name: string;
  settings: Autoscale;
  awake: number;
  /** Those whose plugin counts in slices. The others are heard only at ticks. */
  instances: Running[];
}

/**
 * Notices a surge between two ticks. A load balancer spreads it over its pool, so one instance a second is asked, each
 * in turn, and the whole pool only while the load rises.
 */
export class SurgeWatch {
  readonly #runtime: Runtime;
  readonly #onSurge: (view: () => View, term: AbortSignal) => Promise<unknown>;
  readonly #underWay = new Set<string>();
  #pools: Watched[] = [];
  #running = false;

  /** `onSurge` must not reject. Its `view` gives the latest view, with the signals that showed the surge. */
  constructor(runtime: Runtime, onSurge: (view: () => View, term: AbortSignal) => Promise<unknown>) {
    this.#runtime = runtime;
    this.#onSurge = onSurge;
  }

  /** Takes each tick's view, and watches the pools that could grow for as long as this controller may act. */
  review(view: View): void {
    this.#pools = this.#runtime.world.config.pools.flatMap((pool) => watchedIn(view, pool));
    if (!this.#running) void this.#sample();
  }

  async #sample(): Promise<void> {
    const runtime = this.#runtime;
    this.#running = true;
    for (let turn = 0; this.#pools.length > 0; turn++) {
      const pause = Math.max(SAMPLE_PAUSE.least, this.#pools.length * SAMPLE_PAUSE.perPool);
      await runtime.world.clock.sleep(pause, runtime.signal).catch(() => {});
      if (!runtime.term) break;
      for (const pool of this.#pools.filter(({ name }) => !this.#underWay.has(name))) {
        this.#underWay.add(pool.name);
        void this.#follow(pool, turn).finally(() => this.#underWay.delete(pool.name));
      }
    }
    this.#running = false;
  }

  async #follow({ name, settings, awake, instances }: Watched, turn: number): Promise<void> {
    const runtime = this.#runtime;
    const { clock } = runtime.world;
    const mayGrow = () => runtime.term !== undefined && !runtime.background.taken(poolKey(name));
    const place = turn % instances.length;
    if (!mayGrow()) return;
    let heard = await this.#ask(instances.slice(place, place + 1));
    if (!isRising([...heard.values()], 1, settings)) return;

    const pause = Math.max(CLOSE_PAUSE.least, instances.length * CLOSE_PAUSE.perInstance);
    if (instances.length > 1) heard = await this.#ask(instances);
    while (mayGrow() && isRising([...heard.values()], awake, settings)) {
      if (isSurging([...heard.values()], awake, settings)) return this.#tell(heard);
      await clock.sleep(pause, runtime.signal).catch(() => {});
      heard = await this.#ask(instances);
    }
  }

  async #tell(heard: ReadonlyMap<string, Signals>): Promise<void> {
    const runtime = this.#runtime;
    const [view, term] = [runtime.view, runtime.term];
    if (view && term)
      await this.#onSurge(() => withSignals(runtime.view ?? view, heard, runtime.world.clock.now()), term);
  }

  /** Leaves out an instance that does not answer. The next tick finds out why. */
  async #ask(instances: readonly Running[]): Promise<Map<string, Signals>> {
    const { world, signal, background } = this.#runtime;
    const heard = new Map<string, Signals>();
    const ask = async (instance: Running, limited: AbortSignal) => {
      const { gateway } = await world.connections.open(instance, limited);
      const signals = await gateway.signals(limited);
      if (signals) heard.set(instance.name, signals);
    };
    const free = instances.filter(({ name }) => !background.taken(name));
    await withTimeout({ clock: world.clock, signal }, ASK_TIMEOUT, (limited) => {
      setMaxListeners(0, limited);
      return Promise.allSettled(free.map((instance) => ask(instance, limited)));
    });
    return heard;
  }
}

function watchedIn(view: View, { name, autoscale: settings }: Pool): Watched[] {
  if (!settings || settings.messagesPerMinute === "off") return [];
  const awake = membersOf(view.observation, name).filter(isAwake);
  const instances = awake.filter(isRunning).filter((instance) => view.signals.get(instance.name)?.slices);
  return instances.length > 0 && awake.length < settings.max
    ? [{ name, settings, awake: awake.length, instances }]
    : [];
}

/** `status` is left to the view, which works it out only when it is asked for. */
function withSignals(view: View, heard: ReadonlyMap<string, Signals>, at: number): View {
  const { observation, usage, pools, outage } = view;
  return {
    at,
    observation,
    signals: new Map([...view.signals, ...heard]),
    usage,
    pools,
    outage,
    get status() {
      return view.status;
    },
  };
}
