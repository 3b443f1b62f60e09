import type { AuditEntry } from "../../context/operation.ts";
import { CreelError, hasCode, messageOf } from "../../support/errors.ts";
import type { Failure } from "../../support/settle.ts";
import { list } from "../../support/words.ts";
import type { View } from "../controller.ts";
import type { BackgroundJob, Hold, Job } from "../jobs/job.ts";
import type { Runtime } from "../runtime.ts";
import { gaveWay } from "./background-jobs.ts";
import { Holds } from "./holds.ts";

/** What `creel run --json` lists. The action is `hold`, `alert`, or what is to be done. */
export type Decision = AuditEntry;

export interface RoundResult {
  decisions: Decision[];
  /** Settles when the background jobs that were started have ended. It never rejects. */
  failures: Promise<Failure<string>[]>;
}

/** Gives jobs their rounds, and carries their decisions to the history, the webhook and the background. */
export class Dispatcher {
  readonly #runtime: Runtime;
  readonly #holds: Holds;

  constructor(runtime: Runtime) {
    const { memory, log, actor, dryRun } = runtime;
    this.#runtime = runtime;
    this.#holds = new Holds({ world: () => runtime.world, memory, log, actor, dryRun });
  }

  /** `term` ends the background jobs. It is the leadership under which they were decided on. */
  async round(name: string, job: Job, view: View, term: AbortSignal): Promise<RoundResult> {
    const runtime = this.#runtime;
    const { world, memory, dryRun, background, catalog } = runtime;
    const decisions: Decision[] = [];
    const holds: Hold[] = [];
    const started: Promise<Failure<string>[]>[] = [];
    const note = (action: "hold" | "alert", { target, cause, reason }: Hold) => {
      decisions.push({ action, target, reason });
      holds.push({ target, cause, reason });
    };
    const start = (work: BackgroundJob) => {
      if (term.aborted || [work.key, ...work.occupies].some((key) => background.taken(key))) return false;
      const paused = background.pauseOf(work.key);
      const outage = view.outage && !work.offline;
      if (outage || paused) {
        const obstacle = paused && !outage ? obstacleOf(paused.error) : OUTAGE;
        for (const hold of blockedBy(work, obstacle)) note("hold", hold);
        return false;
      }
      decisions.push(...work.entries);
      if (dryRun) holds.push(...work.entries.map(dryRunHold));
      else started.push(this.#send(name, work, term));
      return true;
    };

    await job({
      world,
      view,
      catalog,
      memory,
      dryRun,
      start,
      taken: (key) => background.taken(key),
      hold: (hold) => note("hold", hold),
      alert(hold, options) {
        note("alert", hold);
        const { target, cause, reason } = hold;
        runtime.alert({
          key: `${name}:${target}:${cause}`,
          level: "warning",
          text: `${target}: ${reason}`,
          ...options,
        });
      },
      announce({ action, target, reason }) {
        runtime.alert({ key: `${action}:${target}`, level: "info", text: `${target} gets a ${action}: ${reason}` });
      },
    });
    await this.#holds.settle(name, holds);
    return { decisions, failures: Promise.all(started).then((each) => each.flat()) };
  }

  async #send(job: string, work: BackgroundJob, term: AbortSignal): Promise<Failure<string>[]> {
    const runtime = this.#runtime;
    const { key, entries } = work;
    for (const { action, target, reason } of entries) runtime.log.info({ job, action, target }, reason);
    try {
      await runtime.send(work, { actor: runtime.actor, purpose: job, signal: term });
      return [];
    } catch (error) {
      const targets = list(entries.map(({ target }) => target));
      if (term.aborted || runtime.signal.aborted) return [{ item: targets, error }];
      if (!gaveWay(error) && !hasCode(error, "busy")) {
        const what = work.goal ?? `${entries[0]?.action} ${targets}`;
        runtime.log.error({ job, error }, `Could not ${what}.`);
        runtime.alert({ key: `failed:${key}`, level: "error", text: `Could not ${what}: ${messageOf(error)}` });
      }
      await this.#holds.record(job, blockedBy(work, obstacleOf(error))).catch(() => {});
      return [{ item: targets, error }];
    }
  }
}

const OUTAGE = { cause: "provider", reason: "The provider does not answer." };

function obstacleOf(error: unknown): Omit<Hold, "target"> {
  return { cause: error instanceof CreelError ? error.code : "failed", reason: messageOf(error).split("\n")[0] ?? "" };
}

function blockedBy({ entries }: BackgroundJob, obstacle: Omit<Hold, "target">): Hold[] {
  return entries.map(({ action, target, reason }) => ({
    target,
    cause: obstacle.cause,
    reason: `${action} has to wait (${reason}). ${obstacle.reason}`,
  }));
}

/** A dry run comes to the same decision at every tick, and says it once. */
function dryRunHold({ action, target, reason }: AuditEntry): Hold {
  return { target, cause: `would-${action}`, reason: `would ${action}: ${reason}` };
}
