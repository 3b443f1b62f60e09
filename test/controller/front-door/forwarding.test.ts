import { on, once } from "node:events";
import { Readable } from "node:stream";
import { describe, expect, it } from "vitest";
import { WebSocket } from "ws";
import { Bodies } from "../../../src/controller/front-door/bodies.ts";
import { openFrontDoors } from "../../../src/controller/front-door/front-doors.ts";
import { usageError } from "../../../src/support/errors.ts";
import { freePort } from "../../support/port.ts";
import { asleep, running, soon } from "../http/scripted.ts";
import { doorRig, refusalOf } from "./rig.ts";

const TOKEN = "the-pool-token";
const [one, two, three] = [1, 2, 3].map((n) => running(`acme-web-${n}`, { token: TOKEN }));
const POST = { method: "POST", body: "the message" };

describe("forwarding", () => {
  it("passes a request on whole, without what would make the gateway refuse it", async () => {
    const { raw, gateway } = await doorRig([one]);
    gateway.answer = (_, response) => response.writeHead(418, { "set-cookie": ["a=1", "b=2"] }).end("short");
    const proxied = "X-Forwarded-For: 192.0.2.7\r\nForwarded: for=x\r\nX-Real-IP: x\r\nTailscale-User-Login: x";
    const head = `Host: door\r\nAuthorization: Bearer ${TOKEN}\r\n${proxied}\r\nConnection: close, x-hop\r\nX-Hop: 1`;
    const reply = await raw(
      `DELETE /a?b HTTP/1.1\r\n${head}\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n`,
    );
    expect(reply).toMatch(/^HTTP\/1.1 418 .*set-cookie: a=1\r\nset-cookie: b=2.*short/s);
    const headers = { host: "door", authorization: `Bearer ${TOKEN}`, "content-length": "2", connection: "close" };
    expect(gateway.heard).toEqual([{ method: "DELETE", url: "/a?b", body: "hi", headers }]);
  });

  it("streams an answer as it comes, and ends the turn when the client leaves", async () => {
    const { send, gateway } = await doorRig([one]);
    const closed = Promise.withResolvers();
    gateway.answer = (_, response) => {
      response.once("close", closed.resolve);
      response.write("data: first\n\n");
    };
    const reader = (await send(TOKEN)).body.pipeThrough(new TextDecoderStream()).getReader();
    expect((await reader.read()).value).toBe("data: first\n\n");
    await reader.cancel();
    await closed.promise;
  });

  it("holds a WebSocket while its gateway is suspended, carries it, and ends it at shutdown", async () => {
    const { port, gateway, show, woken, stop } = await doorRig([one]);
    gateway.ready = false;
    const socket = new WebSocket(`ws://127.0.0.1:${port}`, { headers: { authorization: `Bearer ${TOKEN}` } });
    const messages = on(socket, "message");
    const next = async () => String((await messages.next()).value[0]);
    await show([asleep(one)]);
    await soon(() => woken).toEqual(["acme-web-1"]);
    gateway.ready = true;
    await show([one]);
    expect(await next()).toBe("hello");
    socket.send("ping");
    expect(await next()).toBe("echo ping");
    await Promise.all([once(socket, "close"), stop()]);
  });

  it("passes nothing on behind an upgrade that the gateway refused", async () => {
    const { raw, gateway } = await doorRig([one]);
    const head = `Host: door\r\nAuthorization: Bearer ${TOKEN}\r\nConnection: Upgrade\r\nUpgrade: websocket`;
    const reply = await raw(`GET /nope HTTP/1.1\r\n${head}\r\n\r\nGET /behind HTTP/1.1\r\nHost: door\r\n\r\n`);
    expect(reply).toMatch(/^HTTP\/1.1 400 /);
    expect(gateway.heard).toEqual([]);
  });
});

describe("a request that meets an instance on its way to sleep", () => {
  it.each([
    ["is turned away", (_, response) => response.writeHead(503).end('{"error":{"type":"service_unavailable"}}')],
    ["is cut off", (request) => request.socket.destroy()],
  ])("%s, and is delivered after the wake", async (_, answer) => {
    const { send, show, gateway, woken, controller } = await doorRig([one]);
    const working = gateway.answer;
    gateway.answer = answer;
    controller.world.provider.servers = async () => [asleep(one).server];
    const held = send(TOKEN, "/turn", POST);
    await soon(() => gateway.heard.length).toBeGreaterThan(0);
    gateway.listening = false;
    await show([asleep(one)]);
    await soon(() => woken).toEqual(["acme-web-1"]);
    Object.assign(gateway, { listening: true, answer: working, heard: [] });
    await show([one]);
    expect(await (await held).text()).toBe("ok");
    expect(gateway.heard).toMatchObject([{ url: "/turn", body: "the message" }]);
  });

  it("is not sent twice when the gateway may have begun on it", async () => {
    const { send, gateway } = await doorRig([one]);
    gateway.answer = (request) => request.socket.destroy();
    expect(await refusalOf(send(TOKEN, "/turn", POST))).toBe("502 gateway_down");
    gateway.answer = (_, response) => response.writeHead(503).end("the model is down");
    expect(await (await send(TOKEN, "/turn", POST)).text()).toBe("the model is down");
    expect(gateway.heard).toHaveLength(2);
  });
});

describe("a pool", () => {
  it("spreads new conversations, and keeps each on its instance through scaling and a restart", async () => {
    const { chat, show, woken, doors, open, controller } = await doorRig([one, two]);
    const homes = [await chat(TOKEN, "ada@example.com"), await chat(TOKEN, "grace")];
    expect(homes).toEqual(["acme-web-1", "acme-web-2"]);
    await doors[Symbol.asyncDispose]();
    await open(openFrontDoors);
    await show([one, asleep(two), three]);
    for (let turn = 0; turn < 3; turn++) expect(await chat(TOKEN, "ada@example.com")).toBe("acme-web-1");
    expect([await chat(TOKEN), await chat(TOKEN)].sort()).toEqual(["acme-web-1", "acme-web-3"]);
    expect(woken).toEqual([]);

    const held = chat(TOKEN, "grace");
    await soon(() => woken).toEqual(["acme-web-2"]);
    await show([one, two, three]);
    expect(await held).toBe("acme-web-2");
    await show([three]);
    expect(await chat(TOKEN, "grace")).toBe("acme-web-3");
    expect(JSON.stringify([...(await controller.world.store.all("conversations"))])).not.toMatch(/example|grace/);
  });

  it("wakes one sleeper for all who arrive, and no other while that one boots", async () => {
    const { chat, show, woken } = await doorRig([one, two, three].map((each) => asleep(each)));
    const held = ["a", "b", "c", undefined].map((user) => chat(TOKEN, user));
    await soon(() => woken).toEqual(Array(4).fill("acme-web-1"));
    await show([{ ...one, server: asleep(one).server, readiness: { ready: false } }, asleep(two), asleep(three)]);
    held.push(chat(TOKEN, "d"));
    await expect(Promise.race([...held, new Promise((resolve) => setTimeout(resolve, 300, "held"))])).resolves.toBe(
      "held",
    );
    await show([one, asleep(two), asleep(three)]);
    expect(new Set([...(await Promise.all(held)), ...woken])).toEqual(new Set(["acme-web-1"]));
  });
});

describe("the bounds", () => {
  it("refuse what the queue has no room for, and free the place of a client who left", async () => {
    const { send, show, woken } = await doorRig([asleep(one)], { door: { queue: 2 } });
    const leaving = new AbortController();
    const [stays, leaves] = [send(TOKEN), send(TOKEN, "/", { signal: leaving.signal })];
    await soon(() => woken.length).toBe(2);
    expect(await refusalOf(send(TOKEN))).toBe("503 queue_full");
    leaving.abort();
    await expect(leaves).rejects.toThrow();
    const joins = () => send(TOKEN).then(() => woken.length > 2 || joins());
    void joins();
    await soon(() => woken.length).toBe(3);
    await show([one]);
    expect((await stays).status).toBe(200);
  });

  it("end a wait, but never a slow answer", async () => {
    const { send, show, gateway } = await doorRig([asleep(one)], { door: { wait: "1s" } });
    expect(await refusalOf(send(TOKEN))).toBe("504 wait_timeout");
    await show([one]);
    gateway.answer = (_, response) => setTimeout(() => response.end("thought through"), 1200);
    expect(await (await send(TOKEN)).text()).toBe("thought through");
  });

  it("limit each body and all of them together", async () => {
    const bodies = new Bodies({ largest: 4, total: 6 });
    const body = (...chunks) => Object.assign(Readable.from(chunks.map((text) => Buffer.from(text))), { headers: {} });
    const alone = async (...chunks) => {
      using until = new DisposableStack();
      return String(await bodies.read(body(...chunks), until));
    };
    await expect(alone("abc", "de")).rejects.toMatchObject({ code: "body_too_large" });
    const first = new DisposableStack();
    await bodies.read(body("abcd"), first);
    await expect(alone("abc")).rejects.toMatchObject({ code: "queue_full" });
    first.dispose();
    expect(await alone("ab", "cd")).toBe("abcd");
  });

  it("tell the client that a wake was refused, and only the log why", async () => {
    const { send, controller, logged } = await doorRig([asleep(one)]);
    controller.wake = () => Promise.reject(usageError("over_budget", "It would cost 212.00 USD.", "Raise it."));
    const reply = await send(TOKEN);
    expect([reply.status, await reply.text()]).toEqual([503, expect.stringMatching(/^(?!.*212).*over_budget/)]);
    expect(logged).toContain("It would cost 212.00 USD.");
  });

  it("answer held requests at shutdown", async () => {
    const { send, woken, stop } = await doorRig([asleep(one)]);
    const held = refusalOf(send(TOKEN));
    await soon(() => woken.length).toBe(1);
    await stop();
    expect(await held).toBe("503 shutting_down");
  });
});

it("follows reloads without dropping a held request", async () => {
  const { send, show, woken, reload, web } = await doorRig([asleep(one)]);
  const held = send(TOKEN);
  await soon(() => woken.length).toBe(1);
  const listen = await freePort();
  const moved = () =>
    fetch(`http://127.0.0.1:${listen}`).then(
      ({ status }) => status,
      () => "closed",
    );
  reload({ pools: { web: { ...web, frontDoor: { listen } } } });
  await soon(moved).toBe(401);
  await expect(send(TOKEN)).rejects.toThrow("fetch failed");
  await show([one]);
  expect((await held).status).toBe(200);
  reload({ pools: { web: {} } });
  await soon(moved).toBe("closed");
});
