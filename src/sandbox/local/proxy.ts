import { type IncomingMessage, type OutgoingHttpHeaders, request, type ServerResponse } from "node:http";
import { connect } from "node:net";
import { type Duplex, pipeline } from "node:stream";
import { LOOPBACK } from "./ports.ts";

/**
 * OpenClaw must trust the balancer as a proxy, yet take an SSH tunnel from 127.0.0.1 for a local client.
 * So the balancer connects from another loopback address.
 */
export const PROXY_ADDRESS = "127.0.0.2";

/** OpenClaw refuses a proxied request whose client is on loopback, so clients go by an address meant for examples. */
const CLIENT_ADDRESS = "192.0.2.1";

const HOP_BY_HOP = new Set(["connection", "keep-alive", "proxy-connection", "te", "upgrade", "expect"]);

function endToEnd({ headers }: IncomingMessage): OutgoingHttpHeaders {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !HOP_BY_HOP.has(name)));
}

function forwardedHeaders(incoming: IncomingMessage): OutgoingHttpHeaders {
  const { forwarded: _, "x-real-ip": __, ...headers } = endToEnd(incoming);
  return {
    ...headers,
    "x-forwarded-for": CLIENT_ADDRESS,
    "x-forwarded-proto": "http",
    "x-forwarded-host": incoming.headers.host ?? LOOPBACK,
  };
}

export function refuse(outgoing: ServerResponse, status: number, code: string, message: string): void {
  outgoing.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify({ error: { code, message } }));
}

export function proxyRequest(incoming: IncomingMessage, outgoing: ServerResponse, port: number, cookie: string): void {
  const { method, url: path } = incoming;
  const headers = forwardedHeaders(incoming);
  const upstream = request({ host: LOOPBACK, port, localAddress: PROXY_ADDRESS, agent: false, method, path, headers });
  upstream.on("response", (reply) => {
    const cookies = [...(reply.headers["set-cookie"] ?? []), cookie];
    outgoing.writeHead(reply.statusCode ?? 502, { ...endToEnd(reply), "set-cookie": cookies }).flushHeaders();
    pipeline(reply, outgoing, () => {});
  });
  upstream.on("error", () => {
    if (!outgoing.headersSent) refuse(outgoing, 502, "bad_gateway", "The member did not answer.");
  });
  outgoing.once("close", () => upstream.destroy());
  incoming.pipe(upstream);
}

/** Passes a WebSocket handshake on, and from then on only bytes. */
export function proxyUpgrade(incoming: IncomingMessage, client: Duplex, head: Buffer, port: number): void {
  const headers = { ...forwardedHeaders(incoming), connection: "Upgrade", upgrade: incoming.headers.upgrade };
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  const upstream = connect({ host: LOOPBACK, port, localAddress: PROXY_ADDRESS, noDelay: true });
  upstream.write(`${incoming.method} ${incoming.url} HTTP/1.1\r\n${lines.join("")}\r\n`, "latin1");
  upstream.write(head);
  pipeline(client, upstream, () => {});
  pipeline(upstream, client, () => {});
}
