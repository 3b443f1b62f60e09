import type { Idle, Pool } from "../config/types.ts";
import type { Listed } from "../model/instance.ts";
import { nextWake } from "../policy/idle.ts";
import { HOUR } from "../support/clock.ts";
import { shortHash } from "../support/hash.ts";
import type { SleepOptions } from "./step.ts";

/** A time that a new `idle.wakeAt` named longer ago than this has passed, and wakes nobody. */
const STILL_DUE_FOR = HOUR;

/** What an instance that falls asleep now records of its pool's `idle.wakeAt`. */
export function timetableOf({ idle }: Pool, timezone: string, now: number): NonNullable<SleepOptions["timetable"]> {
  return { digest: timetableDigest(idle, timezone), wakeAt: nextWake(idle, timezone, now) };
}

/** When a sleeper is due to wake, by `idle.wakeAt` as it is now and by the agent's own next job. */
export function wakeTime({ marks }: Listed, pool: Pool | undefined, timezone: string, now: number): number | undefined {
  const { asleep = 0, wakeAt, timetable } = marks;
  // Scaling in records no timetable, and neither did the first release. Only a counted pool is scaled in.
  if (!pool || (timetable ? timetable.digest === timetableDigest(pool.idle, timezone) : !pool.named)) return wakeAt;
  const since = Math.max(asleep, now - STILL_DUE_FOR);
  const times = [timetable ? timetable.jobAt : wakeAt, pool.idle && cachedWake(pool.idle, timezone, since)].filter(
    (time) => time !== undefined,
  );
  return times.length > 0 ? Math.min(...times) : undefined;
}

function timetableDigest(idle: Idle | undefined, timezone: string): string {
  return shortHash([idle?.wakeAt, timezone]);
}

/** Working out a cron expression's next time is slow, and the controller asks for every sleeper at every tick. */
const lastAnswers = new WeakMap<Idle, { since: number; wakeAt: number | undefined }>();

function cachedWake(idle: Idle, timezone: string, since: number): number | undefined {
  const last = lastAnswers.get(idle);
  if (last && last.since <= since && since < (last.wakeAt ?? Infinity)) return last.wakeAt;
  const wakeAt = nextWake(idle, timezone, since);
  lastAnswers.set(idle, { since, wakeAt });
  return wakeAt;
}
