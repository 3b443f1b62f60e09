import type { Deed } from "../rollout/operation.ts";
import { CreelError, hasCode, messageOf } from "../support/errors.ts";
import type { Failure } from "../support/settle.ts";
import { list } from "../support/words.ts";
import type { View } from "./controller.ts";
import { gaveWay } from "./errands.ts";
import { Holds } from "./holds.ts";
import type { Errand, Hold, Job } from "./jobs/job.ts";
import type { Runtime } from "./runtime.ts";

/** What `creel run --json` lists. The action is `hold`, `alert`, or what is to be done. */
export type Decision = Deed;

export interface Outcome {
  decisions: Decision[];
  /** Settles when the errands that were started have ended. It never rejects. */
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

  /** `term` ends the errands. It is the leadership under which they were decided on. */
  async round(name: string, job: Job, view: View, term: AbortSignal): Promise<Outcome> {
    const runtime = this.#runtime;
    const { world, memory, dryRun, errands, catalog } = runtime;
    const decisions: Decision[] = [];
    const holds: Hold[] = [];
    const started: Promise<Failure<string>[]>[] = [];
    const note = (action: "hold" | "alert", { target, cause, reason }: Hold) => {
      decisions.push({ action, target, reason });
      holds.push({ target, cause, reason });
    };
    const start = (errand: Errand) => {
      if (term.aborted || [errand.key, ...errand.occupies].some((key) => errands.taken(key))) return false;
      const setback = errands.setback(errand.key);
      if (view.outage || setback) {
        const obstacle = setback && !view.outage ? obstacleOf(setback.error) : OUTAGE;
        for (const hold of thwarted(errand, obstacle)) note("hold", hold);
        return false;
      }
      decisions.push(...errand.deeds);
      if (dryRun) holds.push(...errand.deeds.map(rehearsed));
      else started.push(this.#send(name, errand, term));
      return true;
    };

    await job({
      world,
      view,
      catalog,
      memory,
      dryRun,
      start,
      taken: (key) => errands.taken(key),
      hold: (hold) => note("hold", hold),
      alert(hold) {
        note("alert", hold);
        const { target, cause, reason } = hold;
        runtime.alert({ key: `${name}:${target}:${cause}`, level: "warning", text: `${target}: ${reason}` });
      },
      announce({ action, target, reason }) {
        runtime.alert({ key: `${action}:${target}`, level: "info", text: `${target} gets a ${action}: ${reason}` });
      },
    });
    await this.#holds.settle(name, holds);
    return { decisions, failures: Promise.all(started).then((each) => each.flat()) };
  }

  async #send(job: string, errand: Errand, term: AbortSignal): Promise<Failure<string>[]> {
    const runtime = this.#runtime;
    const { key, deeds } = errand;
    for (const { action, target, reason } of deeds) runtime.log.info({ job, action, target }, reason);
    try {
      await runtime.send(errand, { actor: runtime.actor, purpose: job, signal: term });
      return [];
    } catch (error) {
      const targets = list(deeds.map(({ target }) => target));
      if (term.aborted || runtime.signal.aborted) return [{ item: targets, error }];
      if (!gaveWay(error) && !hasCode(error, "busy")) {
        const what = `${deeds[0]?.action} ${targets}`;
        runtime.log.error({ job, error }, `Could not ${what}.`);
        runtime.alert({ key: `failed:${key}`, level: "error", text: `Could not ${what}: ${messageOf(error)}` });
      }
      await this.#holds.record(job, thwarted(errand, obstacleOf(error))).catch(() => {});
      return [{ item: targets, error }];
    }
  }
}

const OUTAGE = { cause: "provider", reason: "The provider does not answer." };

function obstacleOf(error: unknown): Omit<Hold, "target"> {
  return { cause: error instanceof CreelError ? error.code : "failed", reason: messageOf(error).split("\n")[0] ?? "" };
}

function thwarted({ deeds }: Errand, obstacle: Omit<Hold, "target">): Hold[] {
  return deeds.map(({ action, target, reason }) => ({
    target,
    cause: obstacle.cause,
    reason: `${action} has to wait (${reason}). ${obstacle.reason}`,
  }));
}

/** A dry run comes to the same decision at every tick, and says it once. */
function rehearsed({ action, target, reason }: Deed): Hold {
  return { target, cause: `would-${action}`, reason: `would ${action}: ${reason}` };
}
