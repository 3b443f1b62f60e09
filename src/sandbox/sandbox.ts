import { setMaxListeners } from "node:events";
import { mkdir, realpath } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { type Clock, MINUTE, SECOND } from "../support/clock.ts";
import { messageOf } from "../support/errors.ts";
import { type Access, createApi } from "./api/api.ts";
import { type Handler, listener } from "./api/http.ts";
import type { Machines, World } from "./cloud/backend.ts";
import { openCloud } from "./cloud/cloud.ts";
import type { State } from "./cloud/state.ts";
import { type Env, inheritedEnv } from "./environment.ts";
import { readState, writeState } from "./files.ts";
import { openBalancer } from "./local/balancer.ts";
import { LocalMachines } from "./local/machines.ts";
import { LOOPBACK, listenSomewhere } from "./local/ports.ts";
import { GRACE } from "./local/processes.ts";
import { MODEL_PATH, offlineModel } from "./model.ts";

export interface SandboxOptions extends Access {
  dir: string;
  env: Env;
  clock: Clock;
  log(line: string): void;
  buildTime?: number;
  grace?: number;
  /** Where tests put their faults. */
  wrap?: { handler(inner: Handler): Handler; machines(inner: LocalMachines): Machines };
}

export interface Sandbox extends AsyncDisposable {
  url: string;
  state: State;
  /** Resolves once no change is under way. */
  idle(): Promise<void>;
}

/** Runs the sandbox of a folder in this process. Disposal ends every server's processes, and keeps the state. */
export async function openSandbox(options: SandboxOptions): Promise<Sandbox> {
  const { clock, log, wrap, buildTime = SECOND, grace = GRACE } = options;
  await mkdir(options.dir, { recursive: true, mode: 0o700 });
  const dir = await realpath(options.dir);
  const state = readState(dir);
  const save = () => {
    try {
      writeState(dir, state);
    } catch (error) {
      // The servers still work, and the next change saves everything.
      log(`The state was not saved: ${messageOf(error)}`);
    }
  };
  const closing = new AbortController();
  const { signal } = closing;
  setMaxListeners(0, signal);
  await using stack = new AsyncDisposableStack();

  const ready = Promise.withResolvers<Handler>();
  const serve = listener(async (request) => (await ready.promise)(request));
  const http = createServer({ noDelay: true, keepAliveTimeout: MINUTE }, serve);
  const closeHttp = () => http.close().closeAllConnections();
  state.apiPort = await listenSomewhere(http, state.apiPort);
  stack.defer(closeHttp);
  const origin = `http://${LOOPBACK}:${state.apiPort}`;

  const { CREEL_CACHE_DIR: cache = dir, ...inherited } = inheritedEnv(options.env);
  const env = { ...inherited, CREEL_RUNTIMES: join(cache, "runtimes"), CREEL_OFFLINE_MODEL_URL: origin + MODEL_PATH };
  const compileCache = join(cache, "compiled");
  const machines = stack.use(await LocalMachines.open(dir, { env, compileCache, grace, signal }));
  const balancers = stack.use(new DisposableStack());
  stack.defer(() => closing.abort());

  const realPort = (id: string, port: number) => machines.get(id).realPort(port);
  const world: World = {
    state,
    save,
    clock,
    signal,
    buildTime,
    log,
    machines: wrap?.machines(machines) ?? machines,
    openBalancer: async (port, onRequest) => balancers.use(await openBalancer({ port, onRequest, realPort })),
  };
  const cloud = await openCloud(world);
  stack.defer(async () => {
    closeHttp();
    closing.abort();
    await cloud.idle();
    save();
  });

  const api = createApi(world, cloud, options);
  const model = offlineModel(clock);
  const handler: Handler = (request) => (request.path.startsWith(MODEL_PATH) ? model : api)(request);
  ready.resolve(wrap?.handler(handler) ?? handler);

  const owned = stack.move();
  return { url: `${origin}/v1`, state, idle: cloud.idle, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}
