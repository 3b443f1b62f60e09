import { z } from "zod";
import { SECOND } from "../../support/clock.ts";
import { hasCode } from "../../support/errors.ts";
import { parseJson } from "../../support/json.ts";
import { list } from "../../support/words.ts";
import type { Readiness } from "../gateway.ts";
import { send } from "./http.ts";
import { type Link, quote } from "./link.ts";

const readySchema = z.object({ ready: z.boolean(), failing: z.array(z.string()).default([]) });
const startedSchema = z.object({ status: z.literal("started") });

/** What /readyz can list once the gateway has started, other than channels. It lists channels only when none of these holds. */
const GATEWAY_FAULT = /^(agent-database:.*|state-database|plugin-reload|gateway-draining|startup.*|internal)$/;

/** /readyz also fails for a broken channel. No restart mends that, and the gateway still serves, so it counts as ready. */
export async function readiness(link: Link, signal: AbortSignal): Promise<Readiness> {
  const get = (path: string) => send(link, { path, patience: 20 * SECOND }, signal);
  const hasStarted = async () => startedSchema.safeParse(parseJson((await get("/startupz")).body)).success;
  try {
    const { status, body } = await get("/readyz");
    const report = readySchema.safeParse(parseJson(body)).data;
    if (!report) return { ready: false, reason: `/readyz answered ${status} without a readiness report` };
    if (report.ready && status === 200) return { ready: true };
    const { failing } = report;
    const onlyChannels = failing.length > 0 && !failing.some((name) => GATEWAY_FAULT.test(name));
    if (onlyChannels && (await hasStarted())) return { ready: true };
    const reason = `the gateway reports ${quote(list(failing)) || "that it is not ready"}`;
    return { ready: false, reason, ...(failing.some((name) => name.startsWith("startup")) && { starting: true }) };
  } catch (error) {
    signal.throwIfAborted();
    if (hasCode(error, "gateway_down")) return { ready: false, reason: "the gateway is not listening" };
    const reason = "the gateway does not answer /readyz";
    if (hasCode(error, "gateway_timeout")) return { ready: false, reason, silent: true };
    if (hasCode(error, "gateway_bad_reply")) return { ready: false, reason };
    throw error;
  }
}
