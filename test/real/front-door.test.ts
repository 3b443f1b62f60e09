import { on } from "node:events";
import { expect, it, vi } from "vitest";
import { WebSocket } from "ws";
import { loadFleet } from "../../src/config/load.ts";
import { openWorld } from "../../src/context/open-world.ts";
import { operate } from "../../src/context/operation.ts";
import { openFrontDoors } from "../../src/controller/front-door/front-doors.ts";
import { observe } from "../../src/observe/observe.ts";
import { scriptedController, soon } from "../controller/http/scripted.ts";
import { testFleet } from "../support/cli.ts";
import { freePort } from "../support/port.ts";

it("holds a turn that a suspended OpenClaw turns away, and streams its answer afterwards", async ({ signal }) => {
  const listen = await freePort();
  const pools = { web: { frontDoor: { listen } } };
  const fleet = await testFleet({ pools, deploy: { startTimeout: "8m", checkTimeout: "5m" } }, { real: true });
  await fleet.ok("up");
  const request = { actor: "tester", purpose: "test", signal, onProgress: () => {} };
  await using world = await openWorld(await loadFleet(fleet.file, fleet.env), request);
  const [instance] = (await operate(world, request, observe)).instances;
  const host = await world.connections.open(instance, signal);

  // This controller goes on believing that the instance serves, as a real one does until it next looks.
  const tunnel = vi.fn(host.tunnel);
  const { show, open } = await scriptedController({ pools }, { hosts: () => ({ ...host, tunnel }) });
  await show([instance]);
  await open(openFrontDoors);
  const { token } = await fleet.ok("secrets", "token", "web-1");
  const authorization = `Bearer ${token}`;

  await soon(async () => (await host.gateway.suspend("test", signal)).ready).toBe(true);
  const { lease } = await host.gateway.suspend("test", signal);
  const held = fetch(`http://127.0.0.1:${listen}/v1/chat/completions`, {
    method: "POST",
    headers: { authorization, "content-type": "application/json", "x-forwarded-for": "192.0.2.7" },
    body: JSON.stringify({ model: "openclaw", stream: true, messages: [{ role: "user", content: "Say pong" }] }),
  });
  await soon(() => tunnel.mock.calls.length).toBeGreaterThan(1);
  await host.gateway.resume(lease, signal);
  const reply = await held;
  expect(reply.headers.get("content-type")).toContain("text/event-stream");
  expect(await reply.text()).toMatch(/pong.*\[DONE\]/s);

  const socket = new WebSocket(`ws://127.0.0.1:${listen}`, { headers: { authorization } });
  const messages = on(socket, "message");
  const next = async () => JSON.parse((await messages.next()).value[0]);
  expect(await next()).toMatchObject({ event: "connect.challenge" });
  const client = { id: "gateway-client", mode: "backend", version: "0", platform: "linux" };
  const params = {
    minProtocol: 3,
    maxProtocol: 4,
    role: "operator",
    client,
    auth: { token },
  };
  socket.send(JSON.stringify({ type: "req", id: "1", method: "connect", params }));
  expect(await next()).toMatchObject({ id: "1", ok: true });
  socket.terminate();
});
