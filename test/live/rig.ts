import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { buffer } from "node:stream/consumers";
import { request } from "undici";
import { onTestFinished } from "vitest";
import { Connections } from "../../src/context/connections.ts";
import { openWorld } from "../../src/context/open-world.ts";
import { sshConnector } from "../../src/host/connect.ts";
import { loadLogin } from "../../src/host/login.ts";
import { openProvider } from "../../src/providers/open.ts";
import { inheritedEnv } from "../../src/sandbox/environment.ts";
import { LocalMachines } from "../../src/sandbox/local/machines.ts";
import { SECOND, systemClock } from "../../src/support/clock.ts";
import { noMachines } from "../support/machines.ts";
import { standinCache } from "../support/standin.ts";
import { tempDir } from "../support/temp.ts";
import { CLOUDS } from "./clouds/all.ts";
import { liveCheck } from "./command.ts";

/** Real time, with each sleep skipped once the machines' work under way has ended. */
export function hurriedClock() {
  let skipped = 0;
  const held = new Set();
  const now = () => Date.now() + skipped;
  return {
    now,
    async sleep(ms, signal) {
      const due = now() + ms;
      await systemClock.sleep(Math.min(ms, 10), signal);
      await Promise.allSettled(held);
      skipped += Math.max(0, due - now());
    },
    hold(work) {
      held.add(work);
      return work.finally(() => held.delete(work));
    },
  };
}

/**
 * The sandbox's machines, with stand-in gateways, to put behind an emulator. A cloud's adapter dials root on port 22, so
 * `route` sends each connection to the machine's loopback port instead. `faults` are switches that a test may set.
 */
export async function localMachines(clock) {
  const dir = tempDir();
  const env = { ...inheritedEnv(process.env), CREEL_RUNTIMES: join(standinCache(), "runtimes") };
  const site = { env, compileCache: join(dir, "compiled"), grace: SECOND, signal: new AbortController().signal };
  const local = await LocalMachines.open(dir, site);
  onTestFinished(() => local[Symbol.asyncDispose]());
  const faults = { firstBootAfterRestore: false, ignoresUserData: false, staleSnapshot: false };
  const ids = new Map();
  const snapshots = [];

  const build = ({ id, source, userData, sshKeys }) => {
    const snapshot = faults.staleSnapshot ? snapshots[0] : source.snapshot;
    const seed = { snapshotId: source.snapshot && String(snapshot), sshKeys, variables: {} };
    return local.build(String(id), { ...seed, userData: faults.ignoresUserData ? "" : userData });
  };
  const steps = {
    async create(spec) {
      ids.set(noMachines.address(spec.id), String(spec.id));
      await local.reserve(String(spec.id));
      await build(spec);
    },
    start: (id) => local.boot(String(id)),
    stop: (id) => local.halt(String(id)),
    snapshot: (id, snapshot) => local.snapshot(String(id), String(snapshot)).then(() => void snapshots.push(snapshot)),
    deleteSnapshot: (snapshot) => local.removeSnapshot(String(snapshot)),
    rebuild: (spec) =>
      faults.firstBootAfterRestore || faults.staleSnapshot
        ? build(spec)
        : local.restore(String(spec.id), String(spec.source.snapshot)),
    async delete(id) {
      if (!ids.delete(noMachines.address(id))) return;
      await local.halt(String(id));
      await local.remove(String(id));
    },
  };
  const heldSteps = Object.entries(steps).map(([name, step]) => [name, (...args) => clock.hold(step(...args))]);
  return {
    faults,
    machines: { ...noMachines, ...Object.fromEntries(heldSteps) },
    route(target) {
      const { ssh, gateway } = local.get(ids.get(target.address)).ports;
      return { ...target, address: "127.0.0.1", port: ssh, gatewayPort: gateway, user: "agent", privilege: "none" };
    },
  };
}

/**
 * Stands before an emulator, for behaviour that it has no switch for. `rules` maps a pattern over "GET /v1/servers" to
 * `(next, sent) => reply`. Both `sent` and the reply are `{headers, json}`, and the reply also has a `status`.
 */
export async function tampered(url, rules, sign = (_path, _body) => ({})) {
  const server = createServer(async (incoming, outgoing) => {
    const { method, url: path } = incoming;
    const body = await buffer(incoming);
    // With Creel's user agent, the check would record the forwarded request as its own.
    const { "content-length": _length, "user-agent": _agent, ...headers } = incoming.headers;
    const sent = { headers, json: body.length > 0 ? JSON.parse(String(body)) : undefined };
    const forward = async () => {
      const text = JSON.stringify(sent.json) ?? "";
      const options = { method, headers: { ...headers, ...sign(path, text) }, body: text || undefined, reset: true };
      const reply = await request(new URL(path, url), options);
      const { "content-length": _length, connection: _connection, ...kept } = reply.headers;
      return { status: reply.statusCode, headers: kept, json: await reply.body.json().catch(() => undefined) };
    };
    const reply = await Object.entries(rules)
      .filter(([pattern]) => new RegExp(`^${pattern}(\\?|$)`).test(`${method} ${path}`))
      .reduce(
        (next, [, rule]) =>
          () =>
            rule(next, sent),
        forward,
      )();
    outgoing.writeHead(reply.status, reply.headers).end(JSON.stringify(reply.json));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}${new URL(url).pathname}`;
}

/** A rule for `tampered` that changes each successful reply in place. */
export const editing = (edit) => async (next, sent) => {
  const reply = await next();
  if (reply.status < 300) edit(reply.json, reply, sent);
  return reply;
};

/** A rule for `tampered` that changes each request's body in place. */
export const sending = (edit) => (next, sent) => {
  edit(sent.json);
  return next();
};

/**
 * Runs the live check in this process, against an emulator at `url`. With `answer` it has a terminal, and types that.
 * `interruptWhen` is a promise that stands for Ctrl-C.
 */
export async function runLive(cloud, flags = ["--yes"], { answer = undefined, interruptWhen = undefined } = {}) {
  const { provider, url, clock, clouds = CLOUDS, route = (target) => target } = cloud;
  const reports = tempDir();
  const [stdin, screen] = [new PassThrough(), new PassThrough({ encoding: "utf8" })];
  stdin.isTTY = screen.isTTY = answer !== undefined;
  let output = "";
  screen.on("data", (chunk) => {
    output += chunk;
    if (chunk.includes("[y/N]")) stdin.write(`${answer}\n`);
  });
  const stop = new AbortController();
  interruptWhen?.then(() => stop.abort());
  const env = { PATH: process.env.PATH, TERM: "dumb", ...cloud.env };
  const io = { env, stdin, stdout: screen, stderr: screen, signal: stop.signal, quit: new AbortController().signal };

  const open = async (source, request) => {
    const world = await openWorld(source, request);
    const provider = await openProvider({ ...source, clock, signal: request.signal, notify() {} });
    const dial = sshConnector({ login: await loadLogin(source), clock: systemClock });
    const connect = (name, target, signal) => dial(name, route(target), signal);
    const connections = new Connections({ connect, provider, clock });
    const close = () => connections[Symbol.asyncDispose]().then(world[Symbol.asyncDispose]);
    return { ...world, provider, connections, [Symbol.asyncDispose]: close };
  };
  const args = [provider, "--url", url, "--report-dir", reports, ...flags];
  const code = await liveCheck(args, io, { openWorld: open, clock, clouds });
  await once(screen.end(), "end");
  return { code, output, ...readReport(reports) };
}

export function readReport(dir) {
  const [json, markdown] = readdirSync(dir).map((file) => readFileSync(join(dir, file), "utf8"));
  const report = json && JSON.parse(json);
  const judged = (wanted) => report.assumptions.filter(({ verdict }) => verdict === wanted).map(({ id }) => id);
  return {
    report,
    markdown,
    ...(report && {
      outcomes: Object.fromEntries(report.steps.map(({ name, outcome }) => [name, outcome])),
      broken: judged("did not hold").sort(),
      unexercised: judged("not exercised").sort(),
    }),
  };
}
