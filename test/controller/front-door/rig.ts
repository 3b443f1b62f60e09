import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";
import { openFrontDoors } from "../../../src/controller/front-door/front-doors.ts";
import { freePort } from "../../support/port.ts";
import { scriptedController } from "../http/scripted.ts";

/** The pool `web` behind a front door. One server plays every gateway: it notes what arrives, and echoes WebSockets. */
export async function doorRig(instances, { pool = {}, door = {}, env = {} } = {}) {
  const gateway = {
    heard: [],
    ready: true,
    listening: true,
    dials: 0,
    /** The ports that were asked for besides the gateway's own. */
    ports: [],
    answer: (_request, response) => response.end("ok"),
  };
  const server = createServer(async (request, response) => {
    gateway.heard.push({
      method: request.method,
      url: request.url,
      headers: request.headers,
      body: await text(request),
    });
    gateway.answer(request, response);
  });
  new WebSocketServer({ server, path: "/" }).on("connection", (peer) => {
    peer.send("hello");
    peer.on("message", (message) => peer.send(`echo ${message}`));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());

  const host = {
    gateway: { readiness: async () => ({ ready: gateway.ready }) },
    async tunnel() {
      gateway.dials++;
      if (!gateway.listening) throw new Error("Connection refused");
      return connect(server.address().port, "127.0.0.1");
    },
    async dial(port) {
      gateway.ports.push(port);
      return host.tunnel();
    },
  };
  const port = await freePort();
  const web = { ...pool, frontDoor: { listen: port, ...door } };
  const rig = await scriptedController({ pools: { web } }, { env, hosts: () => host });
  await rig.show(instances);
  const doors = await rig.open(openFrontDoors);
  const url = `http://127.0.0.1:${port}`;

  const send = (token, path = "/v1/models", { headers = {}, ...init } = {}) =>
    fetch(url + path, {
      ...init,
      headers: { connection: "close", ...(token && { authorization: `Bearer ${token}` }), ...headers },
    });
  return {
    ...rig,
    gateway,
    doors,
    web,
    port,
    url,
    send,
    /** Gives the instance that answered. */
    async chat(token, user = undefined) {
      const reply = await send(token, "/v1/chat/completions", { method: "POST", body: JSON.stringify({ user }) });
      await reply.text();
      return reply.headers.get("x-creel-instance");
    },
    /** Sends these bytes, and gives all that comes back. */
    raw(bytes) {
      const socket = connect(port, "127.0.0.1");
      socket.write(bytes);
      return text(socket);
    },
  };
}

export async function refusalOf(pending) {
  const reply = await pending;
  return `${reply.status} ${(await reply.json()).error.code}`;
}
