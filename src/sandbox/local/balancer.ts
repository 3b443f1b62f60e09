import { createServer, get, type IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { json } from "node:stream/consumers";
import { z } from "zod";
import { SECOND, systemClock } from "../../support/clock.ts";
import type { Balancer } from "../cloud/backend.ts";
import { LOOPBACK, listenSomewhere } from "./ports.ts";
import { PROXY_ADDRESS, proxyRequest, proxyUpgrade, refuse } from "./proxy.ts";

const CHECK_EVERY = SECOND / 2;
/** A busy gateway on a busy machine is slow, not dead. */
const CHECK_TIMEOUT = 15 * SECOND;
const Ready = z.object({ ready: z.literal(true) });
const Started = z.object({ status: z.literal("started") });

interface Member {
  serverId: string;
  port: number;
  healthy: boolean | null;
  removed: AbortController;
}

interface BalancerOptions {
  port: number | undefined;
  realPort(serverId: string, port: number): number;
  onRequest(serverId: string): void;
}

/** OpenClaw answers unknown paths with 200 and HTML, so the status alone proves nothing. */
async function answers(port: number, path: string, expected: z.ZodType, removed: AbortSignal): Promise<boolean> {
  const signal = AbortSignal.any([removed, AbortSignal.timeout(CHECK_TIMEOUT)]);
  try {
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      const target = { host: LOOPBACK, port, path, headers: { accept: "application/json" } };
      get({ ...target, agent: false, signal }, resolve).on("error", reject);
    });
    return expected.safeParse(await json(reply)).success && reply.statusCode === 200;
  } catch {
    return false;
  }
}

/** /readyz also fails for a dead channel, which must not cost the pool a member. */
async function isReady(port: number, removed: AbortSignal): Promise<boolean> {
  return (await answers(port, "/readyz", Ready, removed)) || answers(port, "/startupz", Started, removed);
}

async function watch(member: Member): Promise<void> {
  const { signal } = member.removed;
  while (!signal.aborted) {
    member.healthy = await isReady(member.port, signal);
    await systemClock.sleep(CHECK_EVERY, signal).catch(() => {});
  }
}

/** Round robin over the healthy members. A cookie keeps a client with the member that holds its conversation. */
export async function openBalancer(options: BalancerOptions): Promise<Balancer & Disposable> {
  const server = createServer({ noDelay: true, requestTimeout: 0, keepAliveTimeout: 65 * SECOND });
  const port = await listenSomewhere(server, options.port);
  // Browsers share cookies between the ports of a host, so each pool needs a name of its own.
  const cookieName = `creel_lb_${port}`;
  const sockets = new Set<Socket>();
  let members: Member[] = [];
  let turn = 0;

  function choose({ headers }: IncomingMessage): Member | undefined {
    const cookies = headers.cookie?.split(/;\s*/) ?? [];
    const healthy = members.filter((member) => member.healthy);
    const member =
      healthy.find(({ serverId }) => cookies.includes(`${cookieName}=${serverId}`)) ?? healthy[turn++ % healthy.length];
    if (member) options.onRequest(member.serverId);
    return member;
  }

  server.on("connection", (socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  server.on("request", (incoming, outgoing) => {
    const member = choose(incoming);
    if (!member) return refuse(outgoing, 503, "no_healthy_member", "This load balancer has no healthy member.");
    proxyRequest(incoming, outgoing, member.port, `${cookieName}=${member.serverId}; Path=/; HttpOnly; SameSite=Lax`);
  });
  server.on("upgrade", (incoming, client, head) => {
    const member = choose(incoming);
    if (member) proxyUpgrade(incoming, client, head, member.port);
    else client.on("error", () => {}).end("HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\n\r\n");
  });

  const route: Balancer["route"] = (wanted) => {
    const before = members;
    members = wanted.map(({ serverId, port: declared }) => {
      const port = options.realPort(serverId, declared);
      const known = before.find((member) => member.serverId === serverId && member.port === port);
      const member = known ?? { serverId, port, healthy: null, removed: new AbortController() };
      if (!known) void watch(member);
      return member;
    });
    for (const member of before) if (!members.includes(member)) member.removed.abort();
  };

  return {
    port,
    proxyAddresses: [PROXY_ADDRESS],
    route,
    healthy: (serverId) => members.find((member) => member.serverId === serverId)?.healthy ?? null,
    [Symbol.dispose]() {
      route([]);
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
