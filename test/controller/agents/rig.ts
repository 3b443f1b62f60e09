import { once } from "node:events";
import { request } from "node:http";
import { json } from "node:stream/consumers";
import { Hono } from "hono";
import { parseFleet } from "../../../src/config/load.ts";
import { agentRoutes } from "../../../src/controller/agents/routes.ts";
import { serveAgents } from "../../../src/controller/agents/serve.ts";
import { authenticate } from "../../../src/controller/http/auth.ts";
import { errorResponse } from "../../../src/controller/http/errors.ts";
import { Tokens } from "../../../src/controller/http/tokens.ts";
import { serve, until } from "../../support/sim/controller.ts";
import { running } from "../../support/sim/fleets.ts";

export const ALL = ["scale", "snapshot", "rollback", "sleep", "wake"];
export const scaleTo = (count, more = {}) => ({ action: "scale", pool: "web", count, ...more });

/** Pool `web` has two of one to four awake, which the autoscaler leaves alone. Pool `staff` has ann and bob.
 * `prepare` gives the controller's options. */
export async function agentFleet(
  { grants = [{ to: "web", actions: ALL }], access = {}, web = {}, ...settings } = {},
  prepare = (_sim) => ({}),
) {
  const pools = {
    web: { instances: 2, autoscale: { min: 1, max: 4, stableFor: "24h", ...web } },
    staff: { instances: ["ann", "bob"] },
  };
  const sim = await running({}, { pools, access: { grants, ...access }, controller: { interval: "10s" }, ...settings });
  sim.env.HOOK = "https://hooks.example.com/secret-path";
  return { sim, ...(await controlling(sim, prepare(sim))) };
}

/** A controller on that fleet. Unless it is to stand by, this waits until every running agent can reach it. */
export async function controlling(sim, { standsBy = false, ...options } = {}) {
  const controller = await serve(sim, options);
  const { runtime } = controller;
  const agents = serveAgents(runtime);
  const tokens = new Tokens(runtime.world);
  const app = new Hono().use(authenticate(tokens)).route("/v1", agentRoutes(runtime)).onError(errorResponse);
  const serving = () => [...sim.machines.values()].filter(({ ready }) => ready);
  await until(sim, () => runtime.view && (standsBy || serving().every(linked)));

  const bearing = (token) =>
    client(sim, async (method, path, headers, body) => {
      const reply = await app.request(path, {
        method,
        body,
        headers: { authorization: `Bearer ${token}`, ...headers },
      });
      return { status: reply.status, headers: Object.fromEntries(reply.headers), stream: reply.body };
    });
  return {
    ...controller,
    tokens,
    bearing,
    /** A caller on the controller's own port. */
    outsider: async (name, scope) => bearing((await tokens.create({ name, scope })).reveal()),
    reload: (changes) => {
      const config = parseFleet({ name: "acme", ...sim.settings, ...changes }, { dir: "/simulated" });
      return runtime.reload({ ...runtime.world, config });
    },
    stop: () => Promise.all([agents[Symbol.asyncDispose](), controller.stop()]),
  };
}

export function linked({ disk, forwards }) {
  return disk.controller && forwards.get(Number(new URL(disk.controller.url).port))?.closed.aborted === false;
}

/** The agent on a machine, which calls through the reverse forward that its controller.json names. */
export function agentOn(sim, word, token = undefined) {
  return client(sim, async (method, path, more, body) => {
    const machine = sim.machine(word);
    const { url, token: own } = machine.disk.controller;
    const headers = { authorization: `Bearer ${token ?? own}`, ...more };
    const createConnection = () => machine.dial(Number(new URL(url).port));
    const [reply] = await once(request(url + path, { method, headers, createConnection }).end(body), "response");
    return { status: reply.statusCode, headers: reply.headers, stream: reply };
  });
}

function client(sim, send) {
  const call = async (method, path, body?) => {
    const { stream, ...reply } = await send(
      method,
      `/v1${path}`,
      {},
      typeof body === "object" ? JSON.stringify(body) : body,
    );
    return { ...reply, ...(await json(stream)) };
  };
  const get = (path) => call("GET", path);
  const ask = (body) => call("POST", "/tasks", { reason: "a test asks", ...body });
  const ended = async ({ id }) => {
    await until(sim, async () => (await get(`/tasks/${id}`)).task.result);
    return (await get(`/tasks/${id}`)).task;
  };
  return {
    get,
    ask,
    ended,
    post: (path, body?) => call("POST", path, body),
    /** Asks, and gives the task once it has ended. */
    async have(body) {
      const { task, error } = await ask(body);
      if (error) throw new Error(error.message);
      return ended(task);
    },
    /** Gives what an event stream has brought so far: `tasks`, its `cursor`, and whether it is `over`. */
    async listen(cursor = undefined) {
      const { stream, status } = await send("GET", "/v1/events", cursor ? { "last-event-id": cursor } : {});
      const heard = { status, tasks: [], cursor: undefined, over: false };
      const read = async () => {
        for await (const chunk of stream) {
          for (const [, event, data, id] of String(Buffer.from(chunk)).matchAll(/event: (.*)\ndata: (.*)\nid: (.*)/g)) {
            heard.cursor = id;
            if (event === "task") heard.tasks.push(JSON.parse(data));
          }
        }
      };
      read()
        .catch(() => {})
        .then(() => Object.assign(heard, { over: true }));
      await until(sim, () => heard.cursor || heard.over);
      return heard;
    },
  };
}
