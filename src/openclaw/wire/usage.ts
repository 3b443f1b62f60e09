import { z } from "zod";
import { type Count, type ModelLimits, USAGE_FORMAT, type UsageReport } from "../../plugin/spend.ts";
import { type DayRange, type Gateway, type HttpReply, TRANSCRIPTS } from "../gateway.ts";
import { type Link, quote } from "./link.ts";
import { readReport } from "./report.ts";
import type { Call } from "./rpc.ts";

const MOST_UNPRICED = 20;

const amount = z.number().nonnegative();
const modelNames = (names: string[]) => names.slice(0, MOST_UNPRICED).map((name) => quote(name));

export const countSchema: z.ZodType<Count> = z.object({
  day: z.iso.date(),
  counter: z.string().max(40),
  tokens: amount.max(1e12),
  cost: amount.max(1e9),
  unpriced: z.array(z.string()).transform(modelNames),
});

export const limitsSchema: z.ZodType<ModelLimits> = z.object({
  timezone: z.string(),
  daily: z.number().optional(),
  monthly: z.number().optional(),
  pausedUntil: z.number().optional(),
  resumed: z.object({ day: z.string(), daily: z.number(), monthly: z.number() }).optional(),
});

/** The agent can edit the plugin's files, and one bad entry there must not hide the others. */
const counts = z.array(z.unknown()).transform((all) => all.flatMap((each) => countSchema.safeParse(each).data ?? []));
const reportSchema = z.object({ counts, limits: limitsSchema.optional().catch(undefined), paused: z.boolean() });

const costSchema = z.object({
  daily: z.array(
    z.object({
      date: z.string(),
      totalTokens: z.number(),
      totalCost: z.number(),
      missingCostByModel: z.record(z.string(), z.number()).default({}),
    }),
  ),
  cacheStatus: z.object({ status: z.string() }).optional(),
});

export function readUsage(link: Link, reply: HttpReply): UsageReport | undefined {
  return readReport(link, reply, { name: "usage", format: USAGE_FORMAT, schema: reportSchema });
}

export async function transcriptUsage(
  call: Call,
  { from, to, timezone }: DayRange,
): ReturnType<Gateway["transcriptUsage"]> {
  const params = { agentScope: "all", startDate: from, endDate: to, mode: "specific", timeZone: timezone };
  const { daily, cacheStatus } = await call("usage.cost", params, costSchema);
  const used = daily
    .filter(({ totalTokens, totalCost }) => totalTokens > 0 || totalCost > 0)
    .map(({ date: day, totalTokens: tokens, totalCost: cost, missingCostByModel }) => ({
      day,
      counter: TRANSCRIPTS,
      tokens,
      cost,
      unpriced: Object.keys(missingCostByModel),
    }));
  return { counts: counts.parse(used), complete: (cacheStatus?.status ?? "fresh") === "fresh" };
}
