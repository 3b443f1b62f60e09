import { setImmediate } from "node:timers/promises";

export const EPOCH = Date.parse("2026-01-05T00:00:00Z");

/**
 * A clock that jumps to the next sleeper whenever the program has nothing else to do.
 * It cannot see real I/O: wrap that in `hold`, or time runs on while a socket is still answering.
 */
export class SimClock {
  #now;
  /** By the time at which they wake, in the order in which they fell asleep. */
  #sleepers = new Map();
  /** The keys of `#sleepers`, latest first. */
  #times = [];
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
      const at = this.#now + Math.max(0, ms);
      const sleepers = this.#sleepersAt(at);
      const abort = () => {
        sleepers.delete(wake);
        if (sleepers.size === 0) this.#forget(at);
        reject(signal.reason);
      };
      const wake = () => {
        signal?.removeEventListener("abort", abort);
        resolve();
      };
      signal?.addEventListener("abort", abort, { once: true });
      sleepers.add(wake);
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

  #sleepersAt(at) {
    if (!this.#sleepers.has(at)) {
      this.#times.splice(this.#placeOf(at), 0, at);
      this.#sleepers.set(at, new Set());
    }
    return this.#sleepers.get(at);
  }

  #forget(at) {
    this.#times.splice(this.#placeOf(at), 1);
    this.#sleepers.delete(at);
  }

  #placeOf(at) {
    let [low, high] = [0, this.#times.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#times[middle] > at) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  async #run() {
    if (this.#running) return;
    this.#running = true;
    for (;;) {
      await setImmediate();
      if (this.#holds > 0 || this.#times.length === 0) break;
      this.#now = this.#times.at(-1);
      const due = this.#sleepers.get(this.#now);
      this.#forget(this.#now);
      for (const wake of due) wake();
    }
    this.#running = false;
  }
}
