import type { FrontDoor } from "../../config/types.ts";
import {
  type InstanceState,
  isMarkedAsleep,
  isRunning,
  isSleeping,
  type Running,
  serves,
} from "../../model/instance.ts";
import { SECOND, withTimeout } from "../../support/clock.ts";
import type { ErrorCode } from "../../support/error-codes/catalog.ts";
import { CreelError, messageOf } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import type { Controller } from "../controller.ts";
import { HttpError } from "../http/errors.ts";
import { full } from "./bodies.ts";

const PAUSE = SECOND / 4;

export function unavailable(code: ErrorCode, message: string, hint: string): HttpError {
  return new HttpError(503, code, message, hint, { "retry-after": "30" });
}

/** Where one pool's requests wait for their instances. */
export class Queue {
  readonly #controller: Controller;
  readonly #pool: string;
  #waiting = 0;

  constructor(controller: Controller, pool: string) {
    this.#controller = controller;
    this.#pool = pool;
  }

  /**
   * Repeats `attempt` whenever the instance seems to serve, until it gives something. Only the waiting is bounded.
   * With `beforeWake`, only an instance that is fully asleep is woken, and only if that gives nothing instead.
   */
  async deliver<T>(
    name: string,
    { queue, wait }: FrontDoor,
    signal: AbortSignal,
    attempt: (instance: Running) => Promise<T | undefined>,
    beforeWake?: (instance: InstanceState) => Promise<T | undefined>,
  ): Promise<T> {
    const { clock } = this.#controller.world;
    const deadline = clock.now() + wait;
    for (let held = false, mayWake = !beforeWake; ; held = true) {
      const instance = this.#find(name);
      const result = isRunning(instance) && serves(instance) ? await attempt(instance) : undefined;
      if (result !== undefined) return result;
      if (!mayWake && isSleeping(instance)) {
        mayWake = true;
        const instead = await beforeWake?.(instance);
        if (instead !== undefined) return instead;
      }
      if (!held && this.#waiting >= queue) throw full(`The front door's queue of ${queue} is full.`);

      this.#waiting++;
      try {
        const until = { clock, signal: AbortSignal.any([signal, this.#controller.signal]) };
        await withTimeout(until, Math.max(0, deadline - clock.now()), async (limit) => {
          if (mayWake) await this.#wakeIfAsleep(instance, limit);
          await clock.sleep(PAUSE, limit);
        });
      } catch (error) {
        throw this.#explain(name, error, wait);
      } finally {
        this.#waiting--;
      }
    }
  }

  #find(name: string): InstanceState {
    const instance = this.#controller.view?.observation.instances.find((each) => each.name === name);
    if (!instance) throw unavailable("not_running", `${name} was removed.`, "Send the request again.");
    if (instance.phase !== "failed") return instance;
    throw unavailable("not_running", `The server of ${name} has failed.`, "Run `creel up`.");
  }

  /** Only what Creel put to sleep is woken. Any other instance is starting, being mended, or was stopped by a person. */
  async #wakeIfAsleep(instance: InstanceState, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (isMarkedAsleep(instance)) {
      const why = { actor: "front door", reason: `a request came to the front door of ${this.#pool}` };
      await new Promise((resolve, reject) => {
        signal.addEventListener("abort", () => reject(signal.reason), { once: true });
        this.#controller.wake(instance.name, why).then(resolve, reject);
      });
    }
  }

  #explain(name: string, error: unknown, wait: number): HttpError {
    if (this.#controller.signal.aborted) {
      return unavailable("shutting_down", "The controller is shutting down.", "Send the request again.");
    }
    if (error instanceof CreelError) {
      // The whole error is for operators: it may tell of prices, hosts and other agents.
      this.#controller.log.warn({ instance: name, code: error.code }, messageOf(error));
      return unavailable(error.code, `${name} could not be woken.`, "The controller's log says why.");
    }
    const hint = "Send the request again, or raise frontDoor.wait.";
    return new HttpError(504, "wait_timeout", `${name} was not ready within ${duration(wait)}.`, hint);
  }
}
