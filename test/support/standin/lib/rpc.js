import { randomUUID } from "node:crypto";
import { skillsStatus } from "./skills.js";
import { load, save } from "./state.js";
import { acceptWebSocket } from "./websocket.js";

const LEASE = 120_000;
const JOBS = "state/cron.json";

const refusal = (code, message) => Object.assign(new Error(message), { rpcCode: code });
const systemJob = (declarationKey, inMs) => ({
  id: randomUUID(),
  declarationKey,
  enabled: true,
  state: { nextRunAtMs: Date.now() + inMs },
});
const SYSTEM_JOBS = [systemJob("heartbeat:main", 1_800_000), systemJob("skill-collection-review:main", 604_800_000)];

/** Jobs are kept and listed, and never run. */
const listJobs = () => [...SYSTEM_JOBS, ...load(JOBS, [])];

const methods = {
  health: ({ plugins }) => ({ ok: true, plugins: plugins.health }),
  "config.get": ({ config }) => ({ parsed: config.written, warnings: [] }),
  "agents.list": () => ({ defaultId: "main", agents: [{ id: "main" }] }),
  "skills.status": ({ config }) => ({ skills: skillsStatus(config.values) }),
  "gateway.restart.preflight": ({ active }) => ({
    safe: active === 0,
    counts: { embeddedRuns: active, rootRequests: active, totalActive: 2 * active },
  }),
  "channels.status": ({ channels }, params) => channels.status(params),
  "secrets.reload": ({ config, channels }) => {
    config.reloadSecrets();
    channels.sync();
    return { ok: true };
  },
  "usage.cost": (_, { timeZone }) => {
    const dateOf = ({ at }) => new Date(at).toLocaleDateString("sv", { timeZone });
    const daily = [...Map.groupBy(load("state/usage.json", []), dateOf)].map(([date, turns]) => ({
      date,
      totalTokens: turns.reduce((total, { usage }) => total + usage.input + usage.output, 0),
      totalCost: turns.reduce((total, { usage }) => total + usage.cost.total, 0),
    }));
    return { daily, cacheStatus: { status: "fresh" } };
  },

  "cron.list": (_, { includeDisabled, offset = 0, limit = 200 }) => {
    const jobs = listJobs().filter((job) => includeDisabled || job.enabled);
    jobs.sort((a, b) => a.state.nextRunAtMs - b.state.nextRunAtMs);
    const hasMore = offset + limit < jobs.length;
    return { jobs: jobs.slice(offset, offset + limit), hasMore, nextOffset: hasMore ? offset + limit : null };
  },
  "cron.status": ({ config }) => ({ enabled: config.values.cron?.enabled !== false }),
  "cron.add": (_, { name, schedule, enabled = true }) => {
    const nextRunAtMs = schedule.kind === "at" ? Date.parse(schedule.at) : Date.now() + schedule.everyMs;
    const job = { id: randomUUID(), name, enabled, schedule, state: { nextRunAtMs } };
    save(JOBS, [...load(JOBS, []), job]);
    return job;
  },
  "cron.remove": (_, { id }) => {
    save(
      JOBS,
      load(JOBS, []).filter((job) => job.id !== id),
    );
    return { ok: true };
  },

  "gateway.suspend.prepare": (gateway, { requestId }) => {
    const held = gateway.suspension();
    if (held && held.requestId !== requestId)
      throw refusal("UNAVAILABLE", "another gateway suspension is already prepared");
    const count = gateway.active;
    if (count > 0)
      return { status: "busy", blockers: [{ kind: "embedded-run", count, message: `${count} active run(s)` }] };
    gateway.lease = { requestId, suspensionId: held?.suspensionId ?? randomUUID(), expiresAtMs: Date.now() + LEASE };
    return { status: "ready", ...gateway.lease, blockers: [] };
  },
  "gateway.suspend.resume": (gateway, { suspensionId }) => {
    const held = gateway.suspension();
    if (held && held.suspensionId !== suspensionId)
      throw refusal("INVALID_REQUEST", "gateway suspension id does not match");
    gateway.lease = undefined;
    return { ok: true, status: "running", resumed: held !== undefined };
  },
};

export function serveRpc(gateway, request, socket) {
  let signedIn = false;
  const answer = ({ method, params }) => {
    if (method === "connect") {
      signedIn = gateway.accepts(params.auth?.token);
      if (!signedIn) throw refusal("INVALID_REQUEST", "unauthorized: gateway token mismatch");
      return { type: "hello-ok" };
    }
    if (!signedIn) throw refusal("INVALID_REQUEST", "invalid handshake: first request must be connect");
    if (!methods[method]) throw refusal("INVALID_REQUEST", `unknown method: ${method}`);
    if (gateway.closed() && !method.startsWith("gateway.suspend.")) {
      throw refusal("UNAVAILABLE", `${method} unavailable during gateway suspension`);
    }
    return methods[method](gateway, params ?? {});
  };
  const peer = acceptWebSocket(request, socket, async (frame) => {
    try {
      peer.send({ type: "res", id: frame.id, ok: true, payload: await answer(frame) });
    } catch ({ rpcCode = "UNAVAILABLE", message }) {
      peer.send({ type: "res", id: frame.id, ok: false, error: { code: rpcCode, message } });
      if (!signedIn) peer.close();
    }
  });
  peer.send({ type: "event", event: "connect.challenge", payload: { nonce: randomUUID() } });
}
