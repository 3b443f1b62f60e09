import { z } from "zod";
import { isObject } from "../../support/json.ts";
import { LONGEST_NAME, MOST_INSTANCES } from "../names.ts";
import { lenient, mapOf, section, suggestion } from "./shapes.ts";
import { cron } from "./time.ts";
import { name, variableName, whole } from "./values.ts";

/** `creel run` knows the controller's own jobs by these names. */
const TAKEN = ["autoscale", "idle", "remedies"];
/** What a job makes is labelled `job-<name>`. */
const LONGEST_JOB_NAME = LONGEST_NAME - "job-".length;

const jobName = name
  .max(
    LONGEST_JOB_NAME,
    `A job's name goes into a label, so it takes at most ${LONGEST_JOB_NAME} characters. Shorten it.`,
  )
  .refine((written) => !TAKEN.includes(written), "The controller has a job of its own by this name. Choose another.");

function kind<const Job extends string, Shape extends z.ZodRawShape>(job: Job, shape: Shape) {
  return section(
    {
      cron: cron.describe("When it runs, as a cron expression in the fleet's time zone."),
      job: z.literal(job).describe("What it does."),
      ...shape,
    },
    `A ${job} job does not take this key.`,
  );
}

const pool = name.optional().describe("The pool that it works on. Default: every pool.");
const keep = whole(1, 1000).default(7).describe("How many of this job's copies each instance keeps. Default: 7.");

const kinds = [
  kind("backup", { pool, keep }),
  kind("snapshot", { pool, keep }),
  kind("prune", { pool }),
  kind("drill", { pool }),
  kind("audit", { pool }),
  kind("rotate", { pool, secret: variableName.optional().describe("The one secret to rotate. Default: all.") }),
  kind("scale", {
    pool: name.describe("The pool that it scales."),
    instances: whole(0, MOST_INSTANCES).describe(
      "How many instances are to be awake, within the pool's `autoscale` bounds.",
    ),
  }),
] as const;

const JOBS = kinds.map(({ shape }) => shape.job.value);

export const job = lenient(
  z.discriminatedUnion("job", kinds, {
    error: ({ input }) => {
      if (!isObject(input)) return 'Expected keys with values. Write it as { cron: "0 3 * * *", job: backup }.';
      const problem = input.job ? "Unknown job." : "This needs a job.";
      return `${problem} ${suggestion(String(input.job ?? ""), JOBS, "jobs")}`;
    },
  }),
  (value) =>
    isObject(value) && typeof value.job === "string" ? { ...value, job: value.job.trim().toLowerCase() } : value,
);

export const schedule = mapOf(jobName, job, 'nightly: { cron: "0 3 * * *", job: backup }');
