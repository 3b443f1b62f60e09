import { setImmediate } from "node:timers/promises";

export const EPOCH = Date.parse("2026-01-05T00:00:00Z");

/**
 * A clock that jumps to the next sleeper whenever the program has nothing else to do.
 * It cannot see real I/O: wrap that in `hold`, or time runs on while a socket is still answering.
 */
export class SimClock {
  #now;
  #sleepers = [];
  #holds = 0;
  #running = false;

  constructor(start = EPOCH) {
    this.#now = start;
  }

  now() {
    return this.#now;
  }

  sleep(ms, signal?) {
    if (signal?.aborted) return Promise.reject(signal.reason);
    return new Promise<void>((resolve, reject) => {
      const abort = () => {
        this.#sleepers.splice(this.#sleepers.indexOf(sleeper), 1);
        reject(signal.reason);
      };
      const sleeper = {
        at: this.#now + Math.max(0, ms),
        wake: () => {
          signal?.removeEventListener("abort", abort);
          resolve();
        },
      };
      signal?.addEventListener("abort", abort, { once: true });
      this.#sleepers.splice(this.#sleepers.findLastIndex(({ at }) => at <= sleeper.at) + 1, 0, sleeper);
      this.#run();
    });
  }

  /** Stops time until `work` settles. */
  async hold(work) {
    this.#holds++;
    try {
      return await work;
    } finally {
      this.#holds--;
      this.#run();
    }
  }

  async #run() {
    if (this.#running) return;
    this.#running = true;
    for (;;) {
      await setImmediate();
      if (this.#holds > 0 || this.#sleepers.length === 0) break;
      this.#now = this.#sleepers[0].at;
      while (this.#sleepers[0]?.at === this.#now) this.#sleepers.shift().wake();
    }
    this.#running = false;
  }
}
