import { z } from "zod";
import { SIGNALS_FORMAT, type Signals } from "../../plugin/protocol.ts";
import { assertFormat } from "../../support/errors.ts";
import { parseJson } from "../../support/json.ts";
import type { HttpReply } from "../gateway.ts";
import { expectShape, failure, type Link, tokenRefused } from "./link.ts";

const amount = z.number().nonnegative();
const loadSchema = z.object({
  turnsPerMinute: amount.optional(),
  responseTimeMs: amount.optional(),
  errorRate: amount.max(1).optional(),
  outcomes: amount,
});
const signalsSchema: z.ZodType<Signals> = z.object({
  countingForMs: amount,
  inFlight: amount,
  idleForMs: amount.optional(),
  lastMinute: loadSchema,
  lastTenSeconds: loadSchema,
});

export function readSignals(link: Link, { status, body }: HttpReply): Signals | undefined {
  if (status === 404) return undefined;
  if (status === 401) throw tokenRefused(link);
  if (status !== 200) {
    const code = status === 503 ? "gateway_unavailable" : "gateway_refused";
    throw failure(link, code, `answered ${status} when asked for its signals`);
  }
  const [what, reply] = ["a request for its signals", parseJson(body)];
  const { format } = expectShape(link, what, z.object({ format: z.number() }), reply);
  assertFormat(`The signals report of ${link.name}`, format, SIGNALS_FORMAT);
  return expectShape(link, what, signalsSchema, reply);
}
