import { z } from "zod";
import { MOST_INSTANCES } from "../names.ts";
import { lenient, oneKindOf, section } from "./shapes.ts";
import { duration, flag, percentIn, scalar, text, whole } from "./values.ts";

export const check = oneKindOf(
  [
    section({ skill: text.describe("Passes if this skill is loaded from the release, and has all that it requires.") }),
    section({
      prompt: text.describe("Passes if the agent answers this message."),
      expect: scalar.optional().describe("Text that the answer must contain."),
    }),
    section({
      http: text
        .regex(/^\/(?!\/)\S*$/, "Expected a path on the gateway. Write it as /readyz.")
        .describe("Passes if the gateway answers a request for this path, such as `/readyz`, with success."),
    }),
    section({ run: text.describe("Passes if this command succeeds on the instance.") }),
    section({ channel: text.describe("Passes if this channel, such as telegram, is connected.") }),
  ],
  "Expected a check. Write it as `skill: NAME`, `prompt: TEXT`, `http: PATH`, `run: COMMAND` or `channel: NAME`.",
);

const NOT_A_BATCH = "Expected a count, or a share of the pool up to 100%. Write it as 5 or 25%.";

const batch = z
  .union([whole(1, MOST_INSTANCES), z.string().meta({ title: "percentage" })], NOT_A_BATCH)
  .transform((size, context): { count: number } | { percent: number } => {
    if (typeof size === "number") return { count: size };
    const percent = percentIn(size);
    if (Number.isNaN(percent)) context.addIssue(NOT_A_BATCH);
    return { percent };
  });

const safeguard = lenient(
  z.literal([true, false, "backup"], "Expected a switch. Write true, false or backup."),
  (value) => flag.safeParse(value).data ?? (typeof value === "string" ? value.trim().toLowerCase() : value),
);

/** The defaults are filled in after a pool's settings are merged over the fleet's, so none is given here. */
export const deploy = section({
  canary: whole(0, MOST_INSTANCES).describe("How many instances get a release first. Default: 1."),
  batch: batch.describe("How many of the others switch at a time: a count, or a share of the pool. Default: 25%."),
  snapshot: safeguard.describe(
    "Whether to take a snapshot before each instance changes. `backup` takes a backup instead. Default: true.",
  ),
  snapshotAfter: flag.describe("Whether to take a known-good snapshot after a rollout succeeds. Default: false."),
  keepReleases: whole(1, 1000).describe("How many releases each host keeps. Default: 5."),
  keepSnapshots: whole(0, 1000).describe(
    "How many automatic snapshots, or backups in their place, each instance keeps. Default: 3.",
  ),
  drainTimeout: duration.describe("How long running turns get to finish before a restart. Default: 5m."),
  startTimeout: duration.describe("How long OpenClaw gets to become ready. Default: 5m."),
  checkTimeout: duration.describe("How long one smoke test may take. Default: 2m."),
}).partial();
