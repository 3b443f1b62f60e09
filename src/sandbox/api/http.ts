import type { RequestListener } from "node:http";
import { z } from "zod";
import { Refusal } from "../cloud/refusal.ts";

export interface Request {
  method: string;
  path: string;
  /** Names are in lower case. */
  headers: Record<string, string | string[] | undefined>;
  body: Buffer;
}

export interface Reply {
  status: number;
  headers: Record<string, string>;
  body: string;
}

export type Handler = (request: Request) => Promise<Reply>;

/** Room for a long conversation with the offline model. The API allows itself less. */
const LARGEST_BODY = 16 * 2 ** 20;

export function jsonReply(body: string, status = 200): Reply {
  return { status, headers: { "content-type": "application/json" }, body };
}

export function refusalReply({ status, code, message }: Refusal): Reply {
  return jsonReply(JSON.stringify({ error: { code, message } }), status);
}

export function parseJson(body: Buffer): unknown {
  try {
    return body.length === 0 ? {} : JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(body));
  } catch {
    throw new Refusal("invalid_request", "The body is not JSON in UTF-8.");
  }
}

export function check<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const faults = result.error.issues.map(({ path, message }) => `${z.core.toDotPath(path) || "body"}: ${message}`);
  throw new Refusal("invalid_request", faults.join("; "));
}

/** Serves a handler over HTTP, with the body exactly as it was sent. A handler that throws costs the connection. */
export function listener(handle: Handler): RequestListener {
  return async (incoming, outgoing) => {
    try {
      const chunks: Buffer[] = [];
      let size = 0;
      for await (const chunk of incoming) {
        size += chunk.length;
        if (size <= LARGEST_BODY) chunks.push(chunk);
      }
      const { method = "GET", url: path = "/", headers } = incoming;
      const reply =
        size > LARGEST_BODY
          ? refusalReply(new Refusal("too_large", `The body is over ${LARGEST_BODY} bytes.`))
          : await handle({ method, path, headers, body: Buffer.concat(chunks) });
      outgoing.writeHead(reply.status, { "content-length": Buffer.byteLength(reply.body), ...reply.headers });
      outgoing.end(reply.body);
    } catch {
      outgoing.destroy();
    }
  };
}
