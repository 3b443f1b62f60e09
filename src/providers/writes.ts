// For an API that has no idempotency keys, and that locks a resource while an action runs on it.
import PQueue from "p-queue";
import { type Clock, HOUR, SECOND } from "../support/clock.ts";
import type { ErrorCode } from "../support/error-codes/catalog.ts";
import { CreelError } from "../support/errors.ts";
import { HttpFailure } from "./http/handler.ts";

/** A snapshot of a full disk is the slowest action. */
export const LONGEST_ACTION = HOUR;

const MOST_UNCERTAIN = 4;
const PAUSE = 5 * SECOND;

/** An error reply of a provider. */
export class Refusal extends CreelError {
  /** The adapter's own word for the cause. `locked` means that another action is running. */
  readonly reason: string | undefined;
  /** Whether a write may have taken effect all the same. */
  readonly uncertain: boolean;

  constructor(message: string, reason: string | undefined, [code, hint]: Meaning, uncertain = false) {
    super(code, message, { hint });
    this.reason = reason;
    this.uncertain = uncertain;
  }
}

export type Meaning = readonly [code: ErrorCode, hint: string];

export function because(error: unknown, ...reasons: string[]): boolean {
  return error instanceof Refusal && reasons.includes(error.reason ?? "");
}

/** For `catch`: gives undefined for a refusal with one of these reasons, and throws any other error. */
export function tolerating(...reasons: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!because(error, ...reasons)) throw error;
  };
}

function isUncertain(error: unknown): boolean {
  return error instanceof HttpFailure ? error.sent : error instanceof Refusal && error.uncertain;
}

export class Writes {
  readonly #clock: Clock;
  readonly #queues = new Map<string, PQueue>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Runs the work for one key in order of arrival, so that this process does not lock itself out. */
  inTurn<T>(key: string, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    const queue = this.#queues.get(key) ?? new PQueue({ concurrency: 1 }).on("idle", () => this.#queues.delete(key));
    this.#queues.set(key, queue);
    return queue.add(work, { signal: AbortSignal.any([signal]) });
  }

  /** Sends until the write is accepted. Once an attempt may have arrived, it looks before each further one. */
  async once<T>(send: () => Promise<T>, signal: AbortSignal, look?: () => Promise<T | undefined>): Promise<T> {
    const began = this.#clock.now();
    for (let uncertain = 0; ; ) {
      let failure: unknown;
      try {
        return await send();
      } catch (error) {
        failure = error;
      }
      const waited = this.#clock.now() - began;
      const locked = because(failure, "locked") && waited < LONGEST_ACTION;
      if (isUncertain(failure)) uncertain++;
      else if (!locked && uncertain === 0) throw failure;

      await this.#clock.sleep(Math.min(PAUSE + waited / 4, 6 * PAUSE), signal);
      const found = uncertain > 0 ? await look?.() : undefined;
      if (found) return found;
      if (!locked && (!isUncertain(failure) || uncertain >= MOST_UNCERTAIN)) throw failure;
    }
  }
}
