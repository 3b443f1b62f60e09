import { z } from "zod";
import { assertFormat } from "../../support/errors.ts";
import { parseJson } from "../../support/json.ts";
import type { HttpReply } from "../gateway.ts";
import { expectShape, failure, type Link, tokenRefused } from "./link.ts";

/** Reads a reply from one of the routes of Creel's plugin. Undefined when the gateway has no such route. */
export function readReport<T>(
  link: Link,
  { status, body }: HttpReply,
  { name, format: supported, schema }: { name: string; format: number; schema: z.ZodType<T> },
): T | undefined {
  if (status === 404) return undefined;
  if (status === 401) throw tokenRefused(link);
  if (status !== 200) {
    const code = status === 503 ? "gateway_unavailable" : "gateway_refused";
    throw failure(link, code, `answered ${status} when asked for its ${name}`);
  }
  const [what, reply] = [`a request for its ${name}`, parseJson(body)];
  const { format } = expectShape(link, what, z.object({ format: z.number() }), reply);
  assertFormat(`The ${name} report of ${link.name}`, format, supported);
  return expectShape(link, what, schema, reply);
}
