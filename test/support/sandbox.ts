import { createHmac, randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import { mkdtempSync, realpathSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { request as send } from "undici";
import { onTestFinished } from "vitest";
import { createApi } from "../../src/sandbox/api/api.ts";
import { LIMITS, NO_LIMITS } from "../../src/sandbox/api/limits.ts";
import { openCloud } from "../../src/sandbox/cloud/cloud.ts";
import { emptyState } from "../../src/sandbox/cloud/state.ts";
import { removeTree } from "../../src/sandbox/local/disk.ts";
import { openSandbox } from "../../src/sandbox/sandbox.ts";
import { systemClock } from "../../src/support/clock.ts";
import { Secret } from "../../src/support/secret.ts";
import { Faults } from "./sandbox-faults.ts";

/*
 * Options of `testSandbox`, `openTestSandbox` and `simulatedCloud`:
 *   clock      the system's by default
 *   buildTime  in ms, 20 by default; other changes take a tenth of it
 *   limits     none by default; true for the published ones, or some of { reads, writes, creations }
 *   keys       more of { key, secret, scope }
 * and, with real servers: dir, cacheDir, env, grace.
 *
 * All give { url, key, secret, state, requests, faults, logs, call, idle }. See sandbox-faults.ts for `faults`.
 */

const KEY = { key: "rsk_sandbox_test", secret: "sandbox-test-secret", scope: "admin" };

export function signedHeaders({ key, secret }, now, path, body) {
  const timestamp = String(Math.floor(now / 1000));
  const signature = createHmac("sha256", secret).update(`${timestamp}${path}`).update(body).digest("hex");
  return { "x-api-key": key, "x-api-timestamp": timestamp, "x-api-signature": signature };
}

function common({ clock = systemClock, buildTime = 20, limits = false, keys = [] }) {
  const faults = new Faults(clock);
  const logs = [];
  const settings = {
    clock,
    buildTime,
    limits: limits ? { ...LIMITS, ...limits } : NO_LIMITS,
    keys: [KEY, ...keys].map((key) => ({ scope: "write", ...key, secret: new Secret(key.secret) })),
    log: (line) => logs.push(line),
  };
  return { settings, shared: { key: KEY.key, secret: KEY.secret, faults, requests: faults.requests, logs } };
}

/** `call("POST", "/servers", {...})` gives { status, headers, body }. It signs, and gives writes an idempotency key. */
function caller(handle, clock, credentials = KEY) {
  return async (method, route, fields = undefined, as = credentials) => {
    const json = method === "GET" ? fields : { idempotency_key: randomUUID(), ...fields };
    const body = Buffer.from(json ? JSON.stringify(json) : "");
    const path = `/v1${route}`;
    const reply = await handle({ method, path, body, headers: signedHeaders(as, clock.now(), path, body) });
    return { ...reply, body: JSON.parse(reply.body) };
  };
}

function overHttp(url) {
  return async ({ method, path, headers, body }) => {
    const reply = await send(new URL(path, url), { method, headers, body, reset: true });
    return { status: reply.statusCode, headers: reply.headers, body: await reply.body.text() };
  };
}

/** `call` for a sandbox that runs elsewhere. */
export function callerFor({ url, key, secret }) {
  return caller(overHttp(url), systemClock, { key, secret });
}

/** A whole sandbox in this process, with real SSH endpoints and processes. The caller must `close()` it. */
export async function openTestSandbox(options = {}) {
  const { settings, shared } = common(options);
  const dir = options.dir ?? realpathSync(mkdtempSync(join(tmpdir(), "creel-sandbox-")));
  const env = { ...process.env, ...(options.cacheDir && { CREEL_CACHE_DIR: options.cacheDir }), ...options.env };
  let machines = null;
  const wrap = {
    handler: (inner) => shared.faults.aroundHandler(inner),
    machines(inner) {
      machines = inner;
      return shared.faults.aroundMachines(inner);
    },
  };
  const open = () => openSandbox({ ...settings, dir, env, wrap, grace: options.grace });
  let sandbox = await open();
  const handle = (request) => overHttp(sandbox.url)(request);
  const close = async () => {
    shared.faults.end();
    await sandbox[Symbol.asyncDispose]();
    if (!options.dir) await removeTree(dir);
  };
  return {
    ...shared,
    dir,
    /** Ends in /v1. */
    get url() {
      return sandbox.url;
    },
    get modelUrl() {
      return new URL("/model/v1", sandbox.url).href;
    },
    get state() {
      return sandbox.state;
    },
    handle,
    call: caller(handle, settings.clock),
    idle: () => sandbox.idle(),
    /** Has `disk.home`, `disk.boot`, `disk.hostKey`, `ports.ssh`, `ports.gateway` and `env`. */
    machine: (id) => machines.get(id),
    /** Drops the SSH connections of one server, or of all. */
    dropSsh(id = undefined) {
      for (const server of sandbox.state.servers) if (!id || id === server.id) machines.get(server.id).disconnect();
    },
    async restart() {
      await sandbox[Symbol.asyncDispose]();
      sandbox = await open();
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}

/** `openTestSandbox`, closed when the running test ends. */
export async function testSandbox(options = {}) {
  const sandbox = await openTestSandbox(options);
  onTestFinished(sandbox.close);
  return sandbox;
}

/**
 * The same API with no processes, files or sockets, for many servers on a simulated clock.
 * `handle({ method, path, headers, body: Buffer })` gives `{ status, headers, body: string }`, or throws ECONNRESET.
 * `machines`, `healthy` and `route` stand for what is behind it.
 */
export async function simulatedCloud(options = {}) {
  const { settings, shared } = common(options);
  const nothing = async () => {};
  let nextPort = 20_000;
  const machines = {
    admit() {},
    reserve: async (_, port) => port ?? nextPort++,
    snapshot: async () => 1,
    ...Object.fromEntries(["build", "boot", "halt", "remove", "restore", "removeSnapshot"].map((n) => [n, nothing])),
    ...options.machines,
  };
  const state = options.state ?? emptyState();
  const running = (id) => state.servers.some((server) => server.id === id && server.phase.status === "running");
  const { healthy = running, route = () => {} } = options;
  const world = {
    ...settings,
    state,
    save() {},
    signal: new AbortController().signal,
    machines: shared.faults.aroundMachines(machines),
    openBalancer: async (port) => ({ port: port ?? nextPort++, proxyAddresses: ["127.0.0.2"], route, healthy }),
  };
  setMaxListeners(0, world.signal);
  const cloud = await openCloud(world);
  const handle = shared.faults.aroundHandler(createApi(world, cloud, settings));
  const call = caller(handle, settings.clock);
  return { ...shared, url: "http://127.0.0.1:9/v1", state, handle, call, idle: cloud.idle };
}
