import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import type { Secret } from "../../support/secret.ts";
import type { HttpReply } from "../gateway.ts";
import { exchange, failure, LARGEST_REPLY, type Link } from "./link.ts";

// An import would also load all of Node's `fetch`, for the `WebSocket` that this module exports.
const { request } = process.getBuiltinModule("node:http");

interface HttpRequest {
  path: string;
  token?: Secret;
  /** Makes it a POST. */
  json?: unknown;
  patience: number | undefined;
}

/** One request, on node:http because that takes any stream for a socket. */
export function send(
  link: Link,
  { path, token, json, patience }: HttpRequest,
  signal: AbortSignal,
): Promise<HttpReply> {
  const spare = json === undefined ? link.spares.http : undefined;
  return exchange(link, { signal, patience, spare }, async (stream) => {
    const outgoing = request({
      createConnection: () => stream,
      method: json === undefined ? "GET" : "POST",
      path: path.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent),
      headers: {
        host: "127.0.0.1",
        ...(spare && { connection: "keep-alive" }),
        // Without this, every unknown path is a 200 with the Control UI's page.
        accept: "application/json",
        ...(token && { authorization: `Bearer ${token.reveal()}` }),
        ...(json !== undefined && { "content-type": "application/json" }),
      },
    });
    // An error after the headers also fails the reading of the body, which is where it is reported.
    outgoing.on("error", () => {});
    outgoing.end(json === undefined ? undefined : JSON.stringify(json));
    const [incoming] = await once(outgoing, "response");
    return read(link, incoming);
  });
}

async function read(link: Link, incoming: IncomingMessage): Promise<HttpReply> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of incoming) {
    size += chunk.length;
    if (size > LARGEST_REPLY) throw failure(link, "gateway_bad_reply", "sent an answer too large to read");
    chunks.push(chunk);
  }
  return {
    status: incoming.statusCode ?? 0,
    contentType: incoming.headers["content-type"] ?? "",
    body: Buffer.concat(chunks).toString(),
  };
}
