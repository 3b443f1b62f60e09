import { type IncomingMessage, type OutgoingHttpHeaders, request, type ServerResponse, STATUS_CODES } from "node:http";
import { type Duplex, Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { claimsProxy, turnedAway } from "../../openclaw/traffic.ts";
import { readBounded } from "../http/input.ts";
import type { Admitted } from "./admit.ts";

const LARGEST_REFUSAL = 1024 * 1024;
const HOP_BY_HOP = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect)$/;

/** A gateway's answer, not yet read. After a 101, `body` is all that the gateway says from then on. */
export interface Answer {
  status: number;
  headers: OutgoingHttpHeaders;
  body: Readable;
}

/**
 * Sends one request down a stream of its own, framed anew, so that nothing can ride in behind it.
 * Gives undefined if the gateway turned it away unread, and rejects if the stream broke first.
 */
export async function ask(stream: Duplex, admitted: Admitted, signal: AbortSignal): Promise<Answer | undefined> {
  const { incoming, upgrade, path, body } = admitted;
  const headers = {
    ...endToEnd(incoming),
    ...((body.length > 0 || "content-length" in incoming.headers) && { "content-length": body.length }),
    ...(upgrade ? { connection: "upgrade", upgrade: incoming.headers.upgrade } : { connection: "close" }),
  };
  const reply = await new Promise<IncomingMessage>((resolve, reject) => {
    request({ createConnection: () => stream, method: incoming.method, path, headers, signal })
      .on("response", resolve)
      .on("upgrade", (switched, _, head) => {
        stream.unshift(head);
        resolve(switched);
      })
      .on("error", reject)
      .end(body);
  });
  const answer = { status: reply.statusCode ?? 502, headers: endToEnd(reply), body: reply };
  if (answer.status === 101) {
    return { ...answer, headers: { ...answer.headers, upgrade: reply.headers.upgrade }, body: stream };
  }
  if (answer.status !== 503) return answer;
  const refusal = await readBounded(reply, LARGEST_REFUSAL);
  return upgrade || turnedAway(refusal) ? undefined : { ...answer, body: Readable.from([refusal]) };
}

export async function answerRequest(outgoing: ServerResponse, { status, headers, body }: Answer): Promise<void> {
  outgoing.writeHead(status, headers).flushHeaders();
  await pipeline(body, outgoing);
}

/** An upgrade has left HTTP's server behind, so its answer is written by hand. */
export async function answerUpgrade(socket: Duplex, { status, headers, body }: Answer): Promise<void> {
  const lines = Object.entries({ ...headers, connection: status === 101 ? "upgrade" : "close" }).flatMap(
    ([name, values]) => [values ?? []].flat().map((value) => `${name}: ${value}\r\n`),
  );
  socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ""}\r\n${lines.join("")}\r\n`, "latin1");
  await pipeline(body, socket);
}

function endToEnd({ headers }: IncomingMessage): OutgoingHttpHeaders {
  const named = headers.connection?.toLowerCase().split(/\s*,\s*/) ?? [];
  return Object.fromEntries(
    Object.entries(headers).filter(([name]) => !HOP_BY_HOP.test(name) && !named.includes(name) && !claimsProxy(name)),
  );
}
