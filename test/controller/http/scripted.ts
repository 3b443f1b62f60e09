import { EventEmitter, once } from "node:events";
import { expect, onTestFinished } from "vitest";
import { Tokens } from "../../../src/controller/http/tokens.ts";
import { classify } from "../../../src/model/instance.ts";
import { marksOf, newLabels } from "../../../src/model/labels.ts";
import { tokenMark } from "../../../src/model/secrets.ts";
import { statusOf } from "../../../src/observe/status.ts";
import { configuredCatalog } from "../../../src/providers/configured-catalog.ts";
import { openStore } from "../../../src/store/open.ts";
import { systemClock } from "../../../src/support/clock.ts";
import { Secret } from "../../../src/support/secret.ts";
import { fleetConfig } from "../../support/config.ts";
import { freePort } from "../../support/port.ts";
import { tempDir } from "../../support/temp.ts";

export const RELEASE = "4f1c9a2";

/** `expect.poll` for a slow machine. */
export const soon = (probe) => expect.poll(probe, { timeout: 60_000 });

/** A healthy instance as the controller would see it. Its pool is the middle of its name. */
export function running(name, { token = `token-of-${name}`, secrets = {}, record = {}, release = RELEASE } = {}) {
  const held = Object.entries({ OPENCLAW_GATEWAY_TOKEN: token, ...secrets });
  return reclassified({
    name,
    pool: name.split("-")[1],
    server: { id: `id-${name}`, name, status: "running", plan: "small", region: "here", labels: {} },
    readiness: { ready: true },
    host: {
      secrets: Object.fromEntries(held.map(([key, value]) => [key, new Secret(value)])),
      current: { manifest: { id: release, openclaw: "2026.9.6", skills: [], files: {} }, intact: true },
      record: { earlier: [], verified: { release, operation: "first", at: 1 }, ...record },
      workspace: { hashes: {}, skills: [] },
      diskUsedPercent: 31,
    },
  });
}

/** The instance with the phase that its server, host and readiness give it. */
function reclassified({ name, pool, server, host, readiness, error = undefined, channels = undefined }) {
  const report = error ? { error } : host && { host, readiness };
  return { ...classify({ name, pool, server, marks: marksOf(server) }, report), channels };
}

/** That instance, put to sleep. */
export function asleep({ name, pool, server, host }, more = {}) {
  const labels = { ...newLabels({ asleep: 1, token: tokenMark(host), release: { release: RELEASE, at: 1 } }), ...more };
  return reclassified({ name, pool, server: { ...server, status: "stopped", labels } });
}

/**
 * A controller that sees only what the test shows it, for moments and sizes that a real one cannot be held in.
 * Its config and store are real. `hosts` gives an instance's host by name.
 */
export async function scriptedController(settings = {}, { env = {}, hosts = (_name) => ({}) } = {}) {
  const dir = tempDir();
  const port = await freePort();
  const configOf = (given) => fleetConfig({ controller: { listen: port }, ...given }, { dir });
  const config = configOf(settings);
  const store = await openStore({ fleet: config.name, stateDir: config.stateDir });
  const stopping = new AbortController();
  const opened = new AsyncDisposableStack();
  const [alerts, logged, woken] = [[], [], []];
  const log = (...parts) => logged.push(parts.at(-1));
  const controller = {
    world: {
      config,
      env,
      store,
      clock: systemClock,
      connections: { open: async ({ name }) => hosts(name) },
      provider: {
        catalog: async () => configuredCatalog({ currency: "USD", plans: { small: 12 } }),
        lifecycle: { defaults: { plan: "small", region: "here" } },
        servers: async () => controller.view.observation.servers,
      },
    },
    leads: true,
    dryRun: false,
    view: undefined,
    signal: stopping.signal,
    log: { info: log, warn: log, error: log },
    events: new EventEmitter(),
    alert: (alert) => alerts.push(alert),
    wake(instance) {
      woken.push(instance);
      return once(controller.events, "observed");
    },
  };
  const stop = async () => {
    stopping.abort();
    await opened.disposeAsync();
  };
  onTestFinished(async () => {
    await stop();
    await store[Symbol.asyncDispose]();
  });
  const tokens = new Tokens(controller.world);
  return {
    controller,
    url: `http://127.0.0.1:${port}`,
    alerts,
    logged,
    woken,
    tokens,
    stop,
    token: async (name, scope) => (await tokens.create({ name, scope })).reveal(),
    open: async (part) => opened.use(await part(controller)),
    async show(shown, more = {}) {
      const instances = shown.map(reclassified);
      const servers = instances.flatMap(({ server }) => server ?? []);
      const observation = { instances, servers, duplicates: [], snapshots: [], balancers: new Map() };
      const status = await statusOf(controller.world, observation);
      controller.view = {
        at: Date.now(),
        observation,
        status,
        signals: new Map(),
        usage: new Map(),
        pools: new Map(),
        ...more,
      };
      controller.events.emit("observed", controller.view);
    },
    reload(given) {
      controller.world = { ...controller.world, config: configOf(given) };
      controller.events.emit("reloaded", controller.world);
    },
  };
}
