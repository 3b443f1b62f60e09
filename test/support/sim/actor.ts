import { parseFleet } from "../../../src/config/load.ts";
import { Connections } from "../../../src/context/connections.ts";
import { operate } from "../../../src/context/operation.ts";
import { cutOff } from "../../../src/providers/http/transport.ts";
import { EMULATED } from "./clouds.ts";
import { connect } from "./connection.ts";
import { releaseFrom } from "./release.ts";

const STORE_CALLS = ["record", "finish", "history", "trimHistory", "lock", "get", "all", "put", "update", "delete"];

export const KILLED = Object.assign(new Error("Killed."), { code: "killed" });

function reset(error) {
  throw error.code === "ECONNRESET" ? cutOff("a request", error.message) : error;
}

let parsed = { text: "", config: undefined };

/** Most commands meet the settings that the one before met, and parsing them is a good part of a command's cost. */
function configOf(settings) {
  const text = JSON.stringify(settings);
  if (text === parsed.text) return parsed.config;
  // In fleet.yaml, a cloud that publishes its prices takes none.
  const { prices: _, ...provider } = settings.provider ?? {};
  const declared = { name: "acme", ...settings, ...(provider.type in EMULATED && { provider }) };
  parsed = { text, config: parseFleet(declared, { dir: "/simulated" }) };
  return parsed.config;
}

/** One Creel process. It reads the settings, working tree and environment as they are when it starts. */
export class Actor {
  name;
  sim;
  local;
  /** The public half of its SSH key. */
  key;
  world;
  dead = false;
  /** Calls to the provider and to hosts, so far: `{ kind: "api" | "ssh", what, machine, writes }`. */
  steps = [];
  /** Progress events, and the summaries of rollouts. */
  events = [];
  reports = [];
  /** Told of each step "before" and "after" it acts. This is where a test kills, disconnects or interrupts. */
  onStep = (_step, _phase) => {};
  #store;
  #interrupt = new AbortController();
  #death = Promise.withResolvers<never>();

  static async start(sim, name, local, env, key) {
    const actor = Object.assign(new Actor(), { sim, name, local, key });
    await actor.#open(env);
    return actor;
  }

  /** Runs `work(op, consent)` as one operation, with consent to everything. Rejects with `KILLED` if it is. */
  run(work, purpose = work.name || "work") {
    const onProgress = (event) => this.tell(event);
    const request = { actor: this.name, purpose, signal: this.#interrupt.signal, onProgress };
    return this.untilKilled(operate(this.world, request, (op) => work(op, async () => {})));
  }

  tell(event) {
    this.events.push(event);
    if (event.type !== "step") this.sim.trace(this.name, `${event.type}: ${event.target} ${event.text}`);
  }

  untilKilled(work) {
    return Promise.race([work, this.#death.promise]);
  }

  /** Ctrl-C. */
  interrupt() {
    this.#interrupt.abort(new Error("Interrupted."));
  }

  /** SIGKILL: nothing that it waits for ever settles, so none of its code runs on, and its locks end. */
  kill({ unnoticedFor = 0 } = {}) {
    if (this.dead) return;
    this.dead = true;
    for (const { connections } of this.sim.machines.values()) {
      for (const connection of connections) if (connection.actor === this) connection.end(unnoticedFor);
    }
    this.#store[Symbol.asyncDispose]();
    this.#death.reject(KILLED);
  }

  async step(step, signal, act) {
    await this.world.clock.sleep(this.sim.latency(), signal);
    this.steps.push(step);
    this.onStep(step, "before");
    return this.#living(async () => {
      if (step.writes) this.sim.trace(this.name, `${step.machine?.name ?? "provider"}: ${this.sim.named(step.what)}`);
      try {
        return await act();
      } finally {
        this.onStep(step, "after");
      }
    });
  }

  #living(work) {
    return new Promise((resolve, reject) => {
      const unlessDead = (settle) => (outcome) => this.dead || settle(outcome);
      if (!this.dead) work().then(unlessDead(resolve), unlessDead(reject));
    });
  }

  async #open(env) {
    const { sim } = this;
    const config = configOf(sim.settings);
    const tree = structuredClone(sim.tree);
    // A dead actor's loops end at their next sleep, so its few sleepers cannot keep the clock running.
    const clock = { now: () => sim.clock.now(), sleep: (...args) => this.#living(() => sim.clock.sleep(...args)) };
    const transport = ({ method, url, headers, body = "", signal }) => {
      const step = { kind: "api", what: `${method} ${url.pathname}`, writes: method !== "GET" };
      return this.step(step, signal, async () => {
        const reply = await sim
          .handle({ method, path: url.pathname + url.search, headers, body: Buffer.from(body) })
          .catch(reset);
        return { status: reply.status, headers: reply.headers, text: reply.body };
      });
    };
    const prices = config.provider.prices ?? sim.settings.provider?.prices;
    const provider = sim.cloud.open({ fleet: config.name, clock, transport, prices, random: sim.random });
    const dial = (name, target, signal) => connect(this, sim.cloud.machineAt(target), name, target, signal);
    const mortal = (part, calls) =>
      Object.fromEntries(calls.map((call) => [call, (...args) => this.#living(() => part[call](...args))]));

    this.#death.promise.catch(() => {});
    this.#store = await this.local.open(config.name);
    this.world = {
      config,
      env: { ...env },
      clock,
      provider,
      connections: new Connections({ connect: dial, provider, clock }),
      store: mortal(this.#store, STORE_CALLS),
      loginKey: async () => this.key,
      heldKeys: async () => [this.key],
      vault: async () => mortal(this.local.vault, Object.keys(this.local.vault)),
      build: async (pool) => ({ release: releaseFrom(pool, tree), warnings: [] }),
      openclawConfig: async () => tree.config,
      saveReport: async (summary) => `report ${this.reports.push(summary)}`,
    };
  }
}
