import { z } from "zod";
import { SECOND } from "../../support/clock.ts";
import { hasCode } from "../../support/errors.ts";
import { parseJson } from "../../support/json.ts";
import { list } from "../../support/words.ts";
import type { Readiness } from "../gateway.ts";
import { send } from "./http.ts";
import { type Link, quote } from "./link.ts";

const readySchema = z.object({ ready: z.boolean(), failing: z.array(z.string()).default([]) });

export async function readiness(link: Link, signal: AbortSignal): Promise<Readiness> {
  try {
    const { status, body } = await send(link, { path: "/readyz", patience: 20 * SECOND }, signal);
    const report = readySchema.safeParse(parseJson(body)).data;
    if (!report) return { ready: false, reason: `/readyz answered ${status} without a readiness report` };
    if (report.ready && status === 200) return { ready: true };
    return { ready: false, reason: `the gateway reports ${quote(list(report.failing)) || "that it is not ready"}` };
  } catch (error) {
    signal.throwIfAborted();
    if (hasCode(error, "gateway_down")) return { ready: false, reason: "the gateway is not listening" };
    if (hasCode(error, "gateway_timeout", "gateway_bad_reply")) {
      return { ready: false, reason: "the gateway does not answer /readyz" };
    }
    throw error;
  }
}
