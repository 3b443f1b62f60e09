import { z } from "zod";
import { isSystemJob } from "../../plugin/protocol.ts";
import { hasCode, messageOf } from "../../support/errors.ts";
import type { Suspension } from "../gateway.ts";
import { quote } from "./link.ts";
import type { Call } from "./rpc.ts";

const jobsSchema = z.object({
  jobs: z.array(
    z.object({ declarationKey: z.string().optional(), state: z.object({ nextRunAtMs: z.number().nullish() }) }),
  ),
  nextOffset: z.number().nullish(),
});

const preparedSchema = z.discriminatedUnion("status", [
  z.object({ status: z.literal("ready"), suspensionId: z.string(), expiresAtMs: z.number() }),
  z.object({ status: z.literal("busy"), blockers: z.array(z.object({ message: z.string() })) }),
]);

export async function nextJobAt(call: Call): Promise<number | undefined> {
  const { enabled } = await call("cron.status", {}, z.object({ enabled: z.boolean() }));
  if (!enabled) return undefined;
  const due: number[] = [];
  for (let offset: number | null | undefined = 0; typeof offset === "number"; ) {
    const page: z.infer<typeof jobsSchema> = await call("cron.list", { offset }, jobsSchema);
    due.push(...page.jobs.filter((job) => !isSystemJob(job)).flatMap(({ state }) => state.nextRunAtMs ?? []));
    offset = page.nextOffset;
  }
  return due.length > 0 ? Math.min(...due) : undefined;
}

export async function suspend(call: Call, requestId: string): Promise<Suspension> {
  try {
    const reply = await call("gateway.suspend.prepare", { requestId }, preparedSchema);
    if (reply.status === "ready") return { ready: true, lease: reply.suspensionId, expiresAt: reply.expiresAtMs };
    return { ready: false, blockers: reply.blockers.map(({ message }) => quote(message)) };
  } catch (error) {
    const taken = hasCode(error, "gateway_unavailable") && messageOf(error).includes("another gateway suspension");
    if (taken) return { ready: false, blockers: ["a suspension that someone else holds"] };
    throw error;
  }
}
