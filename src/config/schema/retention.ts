import { z } from "zod";
import { DAY } from "../../support/clock.ts";
import { section } from "./shapes.ts";
import { duration, whole } from "./values.ts";

/** How many of the newest are kept, or for how long. */
export type Limit = { count: number } | { age: number } | "forever";

const NOT_A_LIMIT = "Expected a count from 1 to 10000, an age of a day or more, or forever. Write it as 5 or 30d.";

const limit = z
  .union([z.number(NOT_A_LIMIT), z.string(NOT_A_LIMIT)], NOT_A_LIMIT)
  .transform((written, context): Limit => {
    const count = whole(1, 10_000).safeParse(written).data;
    if (count !== undefined) return { count };
    // Whoever writes 6m here means months, and must not lose data after six minutes.
    const age = duration.safeParse(written).data ?? 0;
    if (age >= DAY) return { age };
    if (String(written).trim().toLowerCase() !== "forever") context.addIssue(NOT_A_LIMIT);
    return "forever";
  })
  .meta({ title: "count, duration or `forever`" });

export const retention = section({
  forensic: limit.describe("How many forensic snapshots each instance keeps, or for how long. Default: forever."),
  setAside: limit.describe("How many copies each host keeps in `set-aside/`, or for how long. Default: forever."),
  reports: limit.describe("How many rollout reports `.creel/reports` keeps, or for how long. Default: forever."),
}).partial();
