import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { testSandbox } from "../support/sandbox.ts";
import { createServer, PATIENTLY } from "./helpers.ts";

const MEMBERS = "/load-balancers/web/members";

/** A member that says who it is and what it was sent. `/stream` stays open until the test ends it. */
async function addMember(sandbox, name) {
  const { id } = await createServer(sandbox, { name });
  const member = { id, readyz: '{"ready":true}', streams: [] };
  const http = createHttpServer(async (request, response) => {
    if (request.url === "/readyz") return response.end(member.readyz);
    if (request.url === "/stream") return member.streams.push(response) && response.write("first ");
    const { headers, socket } = request;
    response.setHeader("set-cookie", "own=1");
    return response.end(JSON.stringify({ name, headers, peer: socket.remoteAddress, body: await text(request) }));
  });
  new WebSocketServer({ server: http }).on("connection", (socket, { headers }) =>
    socket.on("message", (data) => socket.send(`${name} ${data} ${headers["x-forwarded-for"]}`)),
  );
  await once(http.listen(sandbox.machine(id).ports.gateway, "127.0.0.1"), "listening");
  onTestFinished(() => http.close().closeAllConnections());
  await sandbox.call("POST", MEMBERS, { server_id: id, port: 18789 });
  return member;
}

async function setUp(...names) {
  const sandbox = await testSandbox();
  const pool = async () => (await sandbox.call("GET", MEMBERS)).body;
  const health = (...expected) =>
    expect.poll(async () => (await pool()).members.map(({ healthy }) => healthy), PATIENTLY).toEqual(expected);
  const members = [];
  for (const name of names) members.push(await addMember(sandbox, name));
  await health(...names.map(() => true));
  const { url, proxy_addresses } = await pool();
  const who = async (headers) => (await (await fetch(url, { headers })).json()).name;
  return { sandbox, members, url, proxy_addresses, health, who };
}

test("a request arrives from the proxy's address, for a client that OpenClaw does not take for loopback", async () => {
  const { url, proxy_addresses } = await setUp("a");
  const reply = await fetch(url, { method: "POST", body: "東京", headers: { "x-forwarded-for": "127.0.0.1" } });
  expect(proxy_addresses).toEqual(["127.0.0.2"]);
  expect(await reply.json()).toMatchObject({
    peer: "127.0.0.2",
    body: "東京",
    headers: { "x-forwarded-for": "192.0.2.1" },
  });
  expect(reply.headers.getSetCookie()).toContain("own=1");
});

test("clients take turns, and a cookie sticks while its member answers /readyz with the right JSON", async () => {
  const { url, members, health, who } = await setUp("a", "b");
  const cookie = (await fetch(url)).headers.getSetCookie()[1].split(";")[0];
  expect([await who(), await who(), await who()]).toEqual(["b", "a", "b"]);
  expect([await who({ cookie }), await who({ cookie })]).toEqual(["a", "a"]);
  members[0].readyz = "<html>Control UI</html>";
  await health(false, true);
  expect(await who({ cookie })).toBe("b");
  members[1].readyz = '{"ready":false}';
  await health(false, false);
  expect((await fetch(url)).status).toBe(503);
});

test("streams and WebSockets pass, outlast their member's removal, and are counted", async () => {
  const {
    sandbox,
    url,
    members: [member],
  } = await setUp("a");
  const stream = (await fetch(`${url}/stream`)).body.pipeThrough(new TextDecoderStream()).getReader();
  expect((await stream.read()).value).toBe("first ");
  const socket = new WebSocket(url);
  await once(socket, "open");

  await sandbox.call("DELETE", `${MEMBERS}/${member.id}`);
  expect((await fetch(url)).status).toBe(503);
  await expect(once(new WebSocket(url), "open")).rejects.toThrow("503");
  member.streams[0].end("last");
  expect((await stream.read()).value).toBe("last");
  socket.send("ping");
  expect(String((await once(socket, "message"))[0])).toBe("a ping 192.0.2.1");
  socket.close();

  const total = async (from, to) =>
    (await sandbox.call("GET", `/servers/${member.id}/metrics`, { metric: "webhook_requests", from, to })).body.total;
  const now = Date.now() / 1000;
  expect([await total(now - 600, now), await total(0, now - 600)]).toEqual([2, 0]);
});

test("when either side leaves in the middle of a stream, the other learns of it", async () => {
  const {
    url,
    members: [{ streams }],
  } = await setUp("a");
  const left = await fetch(`${url}/stream`);
  await Promise.all([once(streams[0], "close"), left.body.cancel()]);
  const broken = await fetch(`${url}/stream`);
  streams[1].destroy();
  await expect(broken.text()).rejects.toThrow("terminated");
});
