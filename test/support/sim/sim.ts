import { generateKeyPair } from "../../../src/host/keys.ts";
import { raksmartProvider } from "../../../src/providers/raksmart/provider.ts";
import { emptyState } from "../../../src/sandbox/cloud/state.ts";
import { SECOND } from "../../../src/support/clock.ts";
import { simulatedCloud } from "../sandbox.ts";
import { SimClock } from "../sim-clock.ts";
import { Actor } from "./actor.ts";
import { EMULATED } from "./clouds.ts";
import { emulatedCloud } from "./emulated-cloud.ts";
import { instanceOf, isLeftByMove, ours } from "./health.ts";
import { afterFirstBoot, Machine } from "./machine.ts";
import { LocalState, memoryVault } from "./store.ts";

export { Config, Skill } from "./release.ts";

const LOGIN_KEY = generateKeyPair().publicKey;

/**
 * The fleet `acme` with no sockets, processes, files or real waiting:
 *
 *   const sim = await simulate({ pools: { web: { instances: 2 } } });
 *   await sim.run(up);                       // one command, by a new process with no local state
 *   sim.tree.skills.greet = "v2";            // also sim.settings, sim.env, sim.model, sim.cloud.faults
 *   sim.machine("web-1").hear("hello");      // see machine.ts for what can be set and read
 *   const actor = await sim.actor();         // a process that stays: actor.world, .run, .onStep, .kill
 *
 * `options` are those of `simulatedCloud`, with `env` and `random`. A provider that has an emulator takes `quirks`.
 */
export async function simulate(settings = {}, { env = {}, random = () => 0.5, ...options } = {}) {
  const sim = Object.assign(new Sim(), { settings: { pools: { web: {} }, ...structuredClone(settings) }, env, random });
  await sim.open(options);
  return sim;
}

class Sim {
  clock;
  cloud;
  /** The keys of fleet.yaml. */
  settings;
  env;
  random;
  tree = { skills: { greet: "v1" }, config: {} };
  model = { down: false, refusedKeys: new Set() };
  /** Set by `simulateTelegram`. */
  telegram;
  loginKey = LOGIN_KEY;
  lastPort = 0;
  /** By server id. */
  machines = new Map();
  /** The disks in snapshots, by snapshot id. */
  images = new Map();
  /** The instances that the model has seen with a bill for model calls. */
  spenders = new Set();
  /** A `backups.dir` that several machines can share: `new LocalState(sim.vault)`. */
  vault = memoryVault();
  /** Told of every write and outcome. */
  trace = (_who, _what) => {};
  /** Told when a load balancer's members change. */
  onRoute = () => {};
  #actors = 0;
  #options;

  async open({ clock = new SimClock(), buildTime = 20 * SECOND, ...options }) {
    this.clock = clock;
    this.#options = { buildTime, ...options };
    const on = (id) => this.machines.get(id);
    const healthy = (id) => Boolean(on(id)?.ready && !on(id).suspended && on(id).process.exposure);
    const { type } = this.settings?.provider ?? {};
    if (type in EMULATED) {
      this.cloud = emulatedCloud(this, type, { buildTime, quirks: options.quirks, isHealthy: healthy });
      return;
    }
    const machines = {
      build: async (id, { snapshotId, userData }) => {
        const machine = new Machine(id, instanceOf(this.server(id)), clock);
        machine.disk = afterFirstBoot(this.images.get(snapshotId), userData);
        this.machines.set(id, machine);
      },
      reserve: async () => ++this.lastPort,
      boot: async (id) => on(id).boot(),
      halt: async (id) => on(id)?.halt(),
      remove: async (id) => this.machines.delete(id),
      snapshot: async (id, snapshotId) => this.images.set(snapshotId, { ...on(id).disk }) && 1,
      restore: async (id, snapshotId) => Object.assign(on(id).disk, this.images.get(snapshotId)),
      removeSnapshot: async (snapshotId) => this.images.delete(snapshotId),
    };
    const route = () => this.onRoute();
    const cloud = await simulatedCloud({ clock, buildTime, machines, healthy, route, ...options });
    const { url, key, secret } = cloud;
    this.cloud = Object.assign(cloud, {
      lag: 0,
      open: (given) => raksmartProvider({ url, key, secret, ...given }),
      machineAt: ({ port }) => on(cloud.state.servers.find(({ sshPort }) => sshPort === port)?.id),
    });
  }

  /** A copy that goes its own way, with no actors or faults. The cloud must be the sandbox, and at rest. */
  async fork() {
    const { servers, snapshots, pools } = structuredClone(this.cloud.state);
    const { settings, tree, env, model, lastPort } = this;
    const copy = Object.assign(new Sim(), structuredClone({ settings, tree, env, model, lastPort }));
    Object.assign(copy, { random: this.random, images: new Map(this.images), vault: this.vault.copy() });
    await copy.open({ ...this.#options, clock: new SimClock(this.clock.now()), state: { ...emptyState(), pools } });
    Object.assign(copy.cloud.state, { servers, snapshots });
    for (const [id, machine] of this.machines) copy.machines.set(id, machine.copy(copy.clock));
    return copy;
  }

  latency() {
    return 10 + Math.floor(this.random() * 40);
  }

  handle(request) {
    return this.cloud.handle(request);
  }

  /** Pass another actor's `local` to share its store and vault, `env` for a `.env` and `key` for an SSH key of its own. */
  actor({ name = `creel-${++this.#actors}`, local = new LocalState(), env = this.env, key = this.loginKey } = {}) {
    return Actor.start(this, name, local, env, key);
  }

  /** Runs `work(op, consent)` in a process of its own. */
  async run(work, options = {}) {
    const actor = await this.actor(options);
    return actor.run(work).finally(() => actor.kill());
  }

  /** The cloud's own record of a server, by its id or the end of its name. Its labels are `metadata`. */
  server(word) {
    const { servers } = this.cloud.state;
    const fits = (server) => `-${instanceOf(server)}`.endsWith(`-${word}`) && !isLeftByMove(server, servers);
    return servers.find(({ id }) => id === word) ?? ours(servers).find(fits) ?? servers.find(fits);
  }

  /** Adds its name to each server's id. */
  named(text) {
    return text.replace(/srv-\w+/g, (id) => `${id}(${this.server(id)?.name})`);
  }

  machine(word) {
    return this.machines.get(this.server(word)?.id);
  }

  /** The machines in load balancers, by name. */
  get members() {
    const ids = this.cloud.state.pools.flatMap(({ members }) => members.map(({ serverId }) => serverId));
    return ids.flatMap((id) => this.machines.get(id) ?? []).sort((a, b) => a.name.localeCompare(b.name));
  }
}
