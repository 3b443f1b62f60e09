import { z } from "zod";
import { SIGNALS_FORMAT, type Signals } from "../../plugin/protocol.ts";
import type { HttpReply } from "../gateway.ts";
import type { Link } from "./link.ts";
import { readReport } from "./report.ts";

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
  slices: z.array(z.object({ began: amount, running: amount })).optional(),
});

export function readSignals(link: Link, reply: HttpReply): Signals | undefined {
  return readReport(link, reply, { name: "signals", format: SIGNALS_FORMAT, schema: signalsSchema });
}
