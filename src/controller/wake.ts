import { serves } from "../fleet/headcount.ts";
import { isSleeping } from "../fleet/observation.ts";
import { wakeInstances } from "../fleet/rest.ts";
import { selectInstance } from "../fleet/select.ts";
import { MINUTE, SECOND } from "../support/clock.ts";
import { CreelError, messageOf } from "../support/errors.ts";
import type { Controller } from "./controller.ts";
import { gaveWay } from "./errands.ts";
import { claimQuietly } from "./jobs/look-again.ts";
import type { Runtime } from "./runtime.ts";

/** How long a rollout, or somebody else's work on the instance, is waited for. */
const PATIENCE = 15 * MINUTE;
/** Each attempt costs the provider's listings, so a stream of requests must not make a stream of them. */
const PAUSE = 10 * SECOND;

type Why = Parameters<Controller["wake"]>[1];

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
    const { errands, signal } = runtime;
    const { clock } = runtime.world;
    const deadline = clock.now() + PATIENCE;
    for (let woken = false; ; ) {
      const { observation } = await runtime.seen();
      const instance = selectInstance(observation.instances, word);
      const { name, pool } = instance;
      const key = `wake:${name}`;
      if (errands.taken(name)) {
        await errands.ended([name]);
        continue;
      }
      if (serves(instance)) return;
      const setback = errands.setback(key);
      if (setback && !gaveWay(setback.error)) throw setback.error;
      if (clock.now() >= deadline) throw setback?.error ?? notServing(name);

      if (!setback && (isSleeping(instance) || (!woken && instance.state !== "busy"))) {
        const errand = { key, occupies: [name], longestPause: PAUSE };
        const request = { actor, purpose: "wake" };
        try {
          await runtime.send(
            {
              ...errand,
              async run(op, consent) {
                await claimQuietly(op, observation, pool, [name]);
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
  return new CreelError("not_running", `${name} is awake, and does not serve.`, {
    hint: `See \`creel logs ${name}\`.`,
  });
}
