import type { Context } from "hono";
import type { z } from "zod";
import { usageError } from "../../support/errors.ts";
import { HttpError } from "./errors.ts";

const LARGEST_BODY = 64 * 1024;

/** Reads a body, and gives up as soon as it is known to be too large. */
export async function readBounded(body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>, limit: number) {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > limit) throw tooLarge(limit);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export function tooLarge(limit: number): HttpError {
  return new HttpError(413, "body_too_large", `The request's body is larger than ${limit} bytes.`, "Send less.");
}

/** The request's body as JSON, bounded but not yet checked. An empty body is `{}`. */
export async function readJson(c: Context): Promise<unknown> {
  const text = (await readBounded(c.req.raw.body?.values({ preventCancel: true }) ?? [], LARGEST_BODY)).toString();
  try {
    return JSON.parse(text || "{}");
  } catch {
    throw usageError("bad_request", "The request's body is not JSON.", "Send a JSON object.");
  }
}

/** Checks a body or a query, and names what is wrong with it. */
export function checked<T>(schema: z.ZodType<T>, input: unknown): T {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const faults = result.error.issues.map(({ path, message }) =>
    path.length ? `${path.join(".")}: ${message}` : message,
  );
  throw usageError("bad_request", `${faults.join("; ")}.`, "docs/api.md describes each route.");
}
