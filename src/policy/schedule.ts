import { CronTime } from "cron";
import { SECOND } from "../support/clock.ts";
import { timestamp } from "../support/words.ts";

/** The first time after `after` that a cron expression names, on the clocks of `timezone`. */
export function nextTime(cron: string, timezone: string, after: number): number {
  return new CronTime(cron, timezone).getNextDateFrom(new Date(after), timezone).toMillis();
}

export interface ScheduleInput {
  now: number;
  cron: string;
  timezone: string;
  /** When the job last began or, if it never has, when it was first seen. */
  since: number;
}

export type ScheduleDecision = { action: "run" | "hold"; dueAt: number; reason: string };

/** Whether one of `rivals` has come due since the last time that `cron` did. `dueAt` is any time that `cron` was due. */
export function isSuperseded(
  { now, cron, timezone, dueAt }: Omit<ScheduleInput, "since"> & { dueAt: number },
  rivals: readonly string[],
): boolean {
  for (let own = dueAt; own <= now; ) {
    const theirs = Math.min(...rivals.map((rival) => nextTime(rival, timezone, own)));
    if (theirs > now) return false;
    own = nextTime(cron, timezone, theirs - SECOND);
  }
  return true;
}

/** However many runs were missed, one makes up for them all, because it moves `since` past them. */
export function decideSchedule({ now, cron, timezone, since }: ScheduleInput): ScheduleDecision {
  const dueAt = nextTime(cron, timezone, since);
  if (dueAt > now) return { action: "hold", dueAt, reason: `it is next due at ${timestamp(dueAt)}` };
  const due = `it was due at ${timestamp(dueAt)}`;
  const missed = nextTime(cron, timezone, dueAt) <= now;
  return { action: "run", dueAt, reason: missed ? `${due}; one run makes up for all that were missed` : due };
}
