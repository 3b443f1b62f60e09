import { once } from "node:events";
import { createServer } from "node:http";
import { Duplex } from "node:stream";
import { json } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { WebSocketServer } from "ws";
import { openGateway } from "../../src/openclaw/client.ts";
import { CreelError } from "../../src/support/errors.ts";
import { Secret } from "../../src/support/secret.ts";
import { SimClock } from "../support/sim-clock.ts";
import { dialler, signal } from "./instance.ts";

const token = () => new Secret("the-gateway-token");
const hello = { message: "Hello", conversation: "ann" };
const hostGone = new CreelError("host_unreachable", "acme-1 is gone.", { hint: "Wait." });
const completion = (content) => JSON.stringify({ choices: [{ message: { content } }] });
const answering = (status, body) => (_, response) => response.writeHead(status).end(body);

/** A client for a server that answers HTTP with `handle` and RPC with `methods`. */
async function clientOf(handle, methods = {}, options = {}) {
  const server = createServer(handle).listen(0, "127.0.0.1");
  new WebSocketServer({ server }).on("connection", (socket) => {
    socket.send(JSON.stringify({ event: "connect.challenge" }));
    socket.on("message", (data) => {
      const { id, method, params } = JSON.parse(data);
      socket.send(JSON.stringify({ event: "tick" }));
      const payload = methods[method]?.(params, socket) ?? {};
      socket.send(JSON.stringify({ id, ok: !payload.error, payload, error: payload.error }));
    });
  });
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const host = { up: true, streams: [] };
  const dial = async () => {
    if (!host.up) throw hostGone;
    const stream = await dialler(server.address().port)();
    host.streams.push(stream);
    return stream;
  };
  return { host, gateway: openGateway({ name: "acme-1", dial, token, ...options }) };
}

/** Like a forward to a dead host, it takes all, says nothing, and never confirms that it closed. */
const blackHole = () => new Duplex({ read() {}, write: (_, __, done) => done(), destroy() {} });

test("a page with status 200 is neither readiness, nor a reply, nor signals", async () => {
  const { gateway } = await clientOf(answering(200, "<!doctype html>"));
  expect(await gateway.readiness(signal)).toMatchObject({ ready: false });
  await expect(gateway.chat(hello, signal)).rejects.toMatchObject({ code: "gateway_bad_reply" });
  await expect(gateway.signals(signal)).rejects.toMatchObject({ code: "gateway_bad_reply" });
});

test.each([
  [200, completion("No response from OpenClaw."), "turn_failed"],
  [200, completion("⚠️ Agent couldn't generate a response. Please try again."), "turn_failed"],
  [200, completion(null), "turn_failed"],
  [401, '{"error":{"message":"401 Incorrect API key"}}', "turn_failed"],
  [404, "Not Found", "chat_disabled"],
])("a turn answered %i %s throws %s", async (status, body, code) => {
  const { gateway } = await clientOf(answering(status, body));
  await expect(gateway.chat(hello, signal)).rejects.toMatchObject({ code });
});

test("an agent's own warning is a reply", async () => {
  const { gateway } = await clientOf(answering(200, completion("⚠️ Gale expected")));
  expect(await gateway.chat(hello, signal)).toBe("⚠️ Gale expected");
});

test("the gateway's words are quoted on one line, without secrets", async () => {
  const { gateway } = await clientOf(answering(500, "bad\n\u001bkey the-gateway-token"));
  await expect(gateway.chat(hello, signal)).rejects.toThrow(
    "acme-1 failed the turn with status 500: bad key [redacted].",
  );
});

test("a gateway with several agents is asked for its default one", async () => {
  const handle = async (request, response) => {
    const { model } = await json(request);
    if (model === "openclaw") response.writeHead(400).end('{"error":{"message":"Multiple agents are configured"}}');
    else response.end(completion(model));
  };
  const { gateway } = await clientOf(handle, {
    "agents.list": () => ({ defaultId: "sales" }),
    "skills.status": ({ agentId }) =>
      agentId
        ? { skills: [{ name: agentId, source: "", filePath: "", eligible: true }] }
        : { error: { code: "INVALID_REQUEST", message: "Pass agentId to select a configured agent." } },
  });
  expect(await gateway.chat(hello, signal)).toBe("openclaw/sales");
  expect((await gateway.skills(signal)).skills).toMatchObject([{ name: "sales" }]);
});

test("signals are unknown without the plugin, and refused from a newer one", async () => {
  expect(await (await clientOf(answering(404, ""))).gateway.signals(signal)).toBeUndefined();
  const { gateway } = await clientOf(answering(200, '{"format":2}'));
  await expect(gateway.signals(signal)).rejects.toMatchObject({ code: "newer_format" });
});

test("the next job is looked for on every page, unless cron is off", async () => {
  let enabled = true;
  const { gateway } = await clientOf(undefined, {
    "cron.status": () => ({ enabled }),
    "cron.list": ({ offset }) => ({
      jobs: [{ state: {} }, { state: { nextRunAtMs: 900 - offset } }],
      nextOffset: offset === 0 ? 200 : null,
    }),
  });
  expect(await gateway.nextJobAt(signal)).toBe(700);
  enabled = false;
  expect(await gateway.nextJobAt(signal)).toBeUndefined();
});

test.each([
  [true, "gateway_down"],
  [false, "host_unreachable"],
])("a cut-off answer, when the host's being up is %s, is %s", async (up, code) => {
  const cut = (socket) => {
    host.up = up;
    socket.destroy();
  };
  const { gateway, host } = await clientOf((_, response) => response.write("{", () => cut(response)), {
    "skills.status": (_, socket) => cut({ destroy: () => socket.terminate() }),
  });
  await expect(gateway.chat(hello, signal)).rejects.toMatchObject({ code });
  host.up = true;
  await expect(gateway.skills(signal)).rejects.toMatchObject({ code });
  expect(host.streams.filter((stream) => !stream.destroyed)).toEqual([]);
});

test("an unreachable host is an error, and not a no", async () => {
  const gateway = openGateway({ name: "acme-1", dial: () => Promise.reject(hostGone), token });
  await expect(gateway.readiness(signal)).rejects.toBe(hostGone);
  await expect(gateway.accepts(token(), signal)).rejects.toBe(hostGone);
});

test("a silent gateway is given up on, except in a turn, which only its caller ends", async () => {
  const [clock, caller, streams] = [new SimClock(), new AbortController(), []];
  const dial = async () => streams[streams.push(blackHole()) - 1];
  const gateway = openGateway({ name: "acme-1", dial, token, clock });
  const turn = gateway.chat(hello, caller.signal).catch((error) => error);
  expect(await gateway.readiness(signal)).toEqual({
    ready: false,
    reason: "the gateway does not answer /readyz",
    silent: true,
  });
  await expect(gateway.skills(signal)).rejects.toMatchObject({ code: "gateway_timeout" });
  await clock.sleep(3_600_000);
  caller.abort(new Error("enough"));
  expect(await turn).toBe(caller.signal.reason);
  expect(streams.map((stream) => stream.destroyed)).toEqual([true, true, true]);
});

const READY = answering(200, '{"ready":true}');
const NO_SKILLS = { "skills.status": () => ({ skills: [] }) };

test("questions share one HTTP connection and one sign-in, and a turn has a connection of its own", async () => {
  const signIns = [];
  const methods = { ...NO_SKILLS, connect: ({ auth }) => void signIns.push(auth.token) };
  const handle = (request, response) =>
    (request.method === "GET" ? READY : answering(200, completion("Hi")))(request, response);
  const { gateway, host } = await clientOf(handle, methods);
  gateway.signInAhead(signal);
  for (let round = 0; round < 15; round++) {
    const answers = await Promise.all([gateway.readiness(signal), gateway.skills(signal)]);
    expect(answers).toMatchObject([{ ready: true }, { skills: [] }]);
  }
  expect([host.streams.length, signIns.length]).toEqual([2, 1]);
  const listeners = host.streams.flatMap((stream) => stream.eventNames().map((name) => stream.listenerCount(name)));
  expect(Math.max(...listeners)).toBeLessThan(5);
  await gateway.chat(hello, signal);
  expect(host.streams.map(({ destroyed }) => destroyed)).toEqual([false, false, true]);
});

test("a question is asked again when the gateway drops the kept connection, but only once", async () => {
  let drops = 0;
  const handle = (request, response) => (drops-- > 0 ? request.socket.destroy() : READY(request, response));
  const methods = { "skills.status": (_, socket) => (drops-- > 0 ? socket.terminate() : { skills: [] }) };
  const { gateway } = await clientOf(handle, methods);
  for (const ask of [() => gateway.get("/readyz", signal), () => gateway.skills(signal)]) {
    drops = 0;
    const answer = await ask();
    drops = 1;
    expect(await ask()).toEqual(answer);
    drops = 2;
    await expect(ask()).rejects.toMatchObject({ code: "gateway_down" });
  }
});

test("a sign-in is not kept for another token", async () => {
  const signIns = [];
  const methods = { ...NO_SKILLS, connect: ({ auth }) => void signIns.push(auth.token) };
  let current = new Secret("the-first-token");
  const { gateway } = await clientOf(READY, methods, { token: () => current });
  await gateway.skills(signal);
  current = new Secret("the-second-token");
  await gateway.skills(signal);
  expect(signIns).toEqual(["the-first-token", "the-second-token"]);
});

test("a call without a token says how to get one", async () => {
  const gateway = openGateway({ name: "acme-1", dial: async () => blackHole(), token: () => undefined });
  await expect(gateway.skills(signal)).rejects.toMatchObject({ code: "gateway_token_missing" });
});
