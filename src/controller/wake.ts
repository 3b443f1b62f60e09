import { isSleeping, serves } from "../model/instance.ts";
import { selectInstance } from "../model/select.ts";
import { wakeInstances } from "../operations/sleep.ts";
import { MINUTE, SECOND } from "../support/clock.ts";
import { CreelError, messageOf } from "../support/errors.ts";
import type { Controller, View } from "./controller.ts";
import type { BackgroundJob } from "./jobs/job.ts";
import { assertNoRollout } from "./jobs/look-again.ts";
import { type BackgroundJobs, gaveWay } from "./loop/background-jobs.ts";

/** How long a rollout, or somebody else's work on the instance, is waited for. */
const PATIENCE = 15 * MINUTE;
/** Each attempt costs the provider's listings, so a stream of requests must not make a stream of them. */
const PAUSE = 10 * SECOND;

type Why = Parameters<Controller["wake"]>[1];

/** What waking needs of the controller. */
interface Runtime extends Pick<Controller, "world" | "signal" | "alert"> {
  readonly background: BackgroundJobs;
  seen(): Promise<View>;
  send(job: Omit<BackgroundJob, "entries">, asked: { actor: string; purpose: string }): Promise<void>;
}

/** Wakes an instance once, however many ask. */
export class Waker {
  readonly #runtime: Runtime;
  readonly #wakings = new Map<string, Promise<void>>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  wake(instance: string, why: Why): Promise<void> {
    const waking =
      this.#wakings.get(instance) ?? this.#wake(instance, why).finally(() => this.#wakings.delete(instance));
    this.#wakings.set(instance, waking);
    return waking;
  }

  async #wake(word: string, { actor, reason }: Why): Promise<void> {
    const runtime = this.#runtime;
    const { background, signal } = runtime;
    const { clock } = runtime.world;
    const deadline = clock.now() + PATIENCE;
    for (let woken = false; ; ) {
      const { observation } = await runtime.seen();
      const instance = selectInstance(observation.instances, word);
      const { name, pool } = instance;
      const key = `wake:${name}`;
      if (background.taken(name)) {
        await background.ended([name]);
        continue;
      }
      if (serves(instance)) return;
      const paused = background.pauseOf(key);
      if (paused && !gaveWay(paused.error)) throw paused.error;
      if (clock.now() >= deadline) throw paused?.error ?? notServing(name);

      if (!paused && (isSleeping(instance) || (!woken && instance.phase !== "busy"))) {
        const work = { key, occupies: [name], longestPause: PAUSE };
        const request = { actor, purpose: "wake" };
        try {
          await runtime.send(
            {
              ...work,
              async run(op, consent) {
                await assertNoRollout(op, observation, pool);
                await wakeInstances(op, consent, [name], { reason });
              },
            },
            request,
          );
          woken = true;
          continue;
        } catch (error) {
          if (!gaveWay(error)) {
            const text = `Could not wake ${name}: ${messageOf(error)}`;
            if (!signal.aborted) runtime.alert({ key: `failed:${key}`, level: "error", text });
            throw error;
          }
        }
      }
      await clock.sleep(SECOND, signal);
    }
  }
}

function notServing(name: string): CreelError {
  return new CreelError("not_running", `${name} is awake, but cannot take requests.`, {
    hint: `See \`creel logs ${name}\`.`,
  });
}
