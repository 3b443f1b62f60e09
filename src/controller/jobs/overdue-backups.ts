import { z } from "zod";
import type { ScheduledJob } from "../../config/types.ts";
import { isAwake } from "../../model/instance.ts";
import { nextTime } from "../../policy/schedule.ts";
import { HOUR, MINUTE, SECOND, withTimeout } from "../../support/clock.ts";
import { unlessAborted } from "../../support/settle.ts";
import { timestamp } from "../../support/words.ts";
import type { Job, Round } from "./job.ts";

/** Long enough for a job to wait for an instance that somebody is changing, and then to copy it. */
const GRACE = HOUR;
const CHECK_EVERY = 10 * MINUTE;
const LISTING_TIMEOUT = 20 * SECOND;

const stateSchema = z.object({
  checkedAt: z.number(),
  /** For each awake instance: when its newest backup was taken or, if later, when it was first seen awake. */
  since: z.record(z.string(), z.number()),
  /** For those that are overdue, when the backup was due. */
  overdue: z.record(z.string(), z.number()),
});
type State = z.infer<typeof stateSchema>;

/** Judges backup jobs by the backups that exist, so it also tells of one that hangs or never starts. */
export const overdueBackups: Job = async (round) => {
  const { world, view, memory } = round;
  for (const job of world.config.schedule.filter(({ job }) => job === "backup")) {
    const key = `overdue:${job.name}`;
    const before = await memory.read(key, stateSchema);
    const state = before && view.at - before.checkedAt < CHECK_EVERY ? before : await check(round, job, before);
    await memory.write(key, state, before);
    for (const [target, dueAt] of Object.entries(state.overdue)) {
      const reason = `its backup by ${job.name} was due at ${timestamp(dueAt)}, and there is none since`;
      round.alert({ target, cause: "backup-overdue", reason });
    }
  }
};

async function check({ world, view }: Round, job: ScheduledJob, before: State | undefined): Promise<State> {
  const awake = view.observation.instances.filter((each) => isAwake(each) && (job.pool ?? each.pool) === each.pool);
  const since = new Map(awake.map(({ name }) => [name, before?.since[name] ?? view.at]));
  const dueAt = (after: number) => nextTime(job.cron, world.config.timezone, after);
  const late = () => {
    const oldestFirst = [...since].sort(([, a], [, b]) => a - b);
    const inTime = oldestFirst.findIndex(([, at]) => dueAt(at) + GRACE > view.at);
    return inTime < 0 ? oldestFirst : oldestFirst.slice(0, inTime);
  };
  if (late().length > 0) {
    // Backups that cannot be listed cannot be restored either, so they count as missing.
    const limit = { clock: world.clock, signal: new AbortController().signal };
    const backups = await withTimeout(limit, LISTING_TIMEOUT, async (signal) =>
      unlessAborted((await world.vault()).list(signal), signal),
    ).catch(() => []);
    for (const { instance, createdAt } of backups) {
      if (createdAt > (since.get(instance) ?? Infinity)) since.set(instance, createdAt);
    }
  }
  const overdue = Object.fromEntries(late().map(([name, at]) => [name, dueAt(at)]));
  return { checkedAt: view.at, since: Object.fromEntries(since), overdue };
}
