import { z } from "zod";
import { audit, criticalError } from "../../audit/audit.ts";
import type { ScheduledJob } from "../../config/types.ts";
import { type Operation, recorded } from "../../context/operation.ts";
import { drill } from "../../operations/drill.ts";
import { enforceRetention } from "../../operations/retention.ts";
import { rotateSecrets } from "../../operations/rotate.ts";
import { scale } from "../../operations/scale.ts";
import type { Consent } from "../../plan/step.ts";
import { decideSchedule, isSuperseded, type ScheduleDecision } from "../../policy/schedule.ts";
import { MINUTE } from "../../support/clock.ts";
import { digestOf } from "../../support/digest.ts";
import { hasCode } from "../../support/errors.ts";
import type { SavedState } from "../saved-state.ts";
import { copyAll } from "./copies.ts";
import type { Job, Round } from "./job.ts";

/** Failures that pass, and that leave nothing done which a second run would repeat. The run is still owed. */
const PASSING = ["locked", "busy", "circuit_open", "unreachable", "timeout", "provider_error", "rate_limited"];

const lastRun = z.object({ timetable: z.string(), since: z.number() });

/** Working out a cron expression's next time takes longer than the whole rest of a tick. */
const waits = new WeakMap<ScheduledJob, { since: number; decision: ScheduleDecision }>();

export const schedule: Job = async (round) => {
  const { world, view, memory } = round;
  for (const job of world.config.schedule) {
    if (round.taken(keyOf(job))) continue;
    let last = await memory.read(keyOf(job), lastRun);
    if (last?.timetable !== timetableOf(round, job)) {
      // A new timetable owes nothing for the time before it.
      last = { timetable: timetableOf(round, job), since: view.at };
      await memory.write(keyOf(job), last);
    }
    const { since } = last;
    const known = waits.get(job);
    const decision =
      known?.since === since && known.decision.dueAt > view.at
        ? known.decision
        : decideSchedule({ now: view.at, cron: job.cron, timezone: world.config.timezone, since });
    waits.set(job, { since, decision });
    if (decision.action === "hold")
      round.hold({ target: job.name, cause: `due ${decision.dueAt}`, reason: decision.reason });
    else if (outdated(round, job, decision.dueAt)) {
      round.hold({
        target: job.name,
        cause: "superseded",
        reason: `${decision.reason}, but a later count was due since`,
      });
      await memory.write(keyOf(job), { ...last, since: view.at });
    } else await send(round, job, decision.reason, since);
  }
};

/** Of the counts that a pool missed, only the last one is still wanted. */
function outdated({ world: { config }, view }: Round, job: ScheduledJob, dueAt: number): boolean {
  if (job.job !== "scale") return false;
  const rivals = config.schedule.filter((other) => other !== job && other.job === "scale" && other.pool === job.pool);
  const timetable = { now: view.at, cron: job.cron, timezone: config.timezone, dueAt };
  return isSuperseded(
    timetable,
    rivals.map(({ cron }) => cron),
  );
}

/** The job once, due or not. */
export function onDemand(job: ScheduledJob): Job {
  return (round) => send(round, job, "asked for with `creel run`");
}

async function send(round: Round, job: ScheduledJob, why: string, since?: number): Promise<void> {
  const { memory } = round;
  const entry = { action: job.job, target: job.name, reason: why };
  const settle = (at: number) => memory.write(keyOf(job), { timetable: timetableOf(round, job), since: at });

  // The run is noted at its end, so one that is killed is still owed.
  const run = async (op: Operation, consent: Consent) => {
    await op.locks.name(keyOf(job));
    if (since !== undefined && (await ranSince(memory, job, since))) return;
    try {
      await recorded(op, { ...entry, action: "run" }, () => perform(op, consent, job, `${job.name}: ${why}`));
    } catch (error) {
      if (!op.signal.aborted && !hasCode(error, ...PASSING)) await settle(op.clock.now());
      throw error;
    }
    await settle(op.clock.now());
  };
  const goal = job.job === "audit" ? `pass the audit ${job.name}` : undefined;
  const started = round.start({
    key: keyOf(job),
    entries: [entry],
    goal,
    occupies: [],
    longestPause: 10 * MINUTE,
    run,
  });
  if (started && round.dryRun) await settle(round.view.at);
}

async function ranSince(memory: SavedState, job: ScheduledJob, since: number): Promise<boolean> {
  return (await memory.read(keyOf(job), lastRun))?.since !== since;
}

function perform(op: Operation, consent: Consent, job: ScheduledJob, reason: string): Promise<unknown> {
  switch (job.job) {
    case "backup":
    case "snapshot":
      return copyAll(op, consent, job, reason);
    case "drill":
      return drill(op, consent, job);
    case "prune":
      return enforceRetention(op, consent, job.pool, reason);
    case "audit":
      return passAudit(op, job.pool);
    case "rotate":
      return rotateSecrets(op, consent, { name: job.secret, pool: job.pool, reason });
    case "scale":
      return scale(op, consent, job.pool, job.instances, { reason });
  }
}

async function passAudit(op: Operation, pool: string | undefined): Promise<void> {
  const failure = criticalError((await audit(op, { pool })).findings);
  if (failure) throw failure;
}

function keyOf({ name }: ScheduledJob): string {
  return `job:${name}`;
}

/** A digest, because the store would mask a time zone that is also some secret's value. */
function timetableOf({ world }: Round, { cron }: ScheduledJob): string {
  return digestOf(`${cron} ${world.config.timezone}`);
}
