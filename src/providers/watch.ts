import { setMaxListeners } from "node:events";
import { type Clock, SECOND } from "../support/clock.ts";
import { hasCode } from "../support/errors.ts";

export interface WatchOptions<T> {
  clock: Clock;
  /** Must bypass the read cache. */
  list(signal: AbortSignal): Promise<T[]>;
  /** The shortest pause between lists, for each page that a list takes. */
  fastest?: number;
  slowest?: number;
  pageSize?: number;
}

interface Waiter<T> {
  since: number;
  /** Each ends the wait if it has cause to. */
  see(items: T[]): void;
  fail(error: unknown): void;
}

/** Failures that may pass while a server builds. Any other, such as a revoked key, ends every wait at once. */
const PASSING = [
  "unreachable",
  "timeout",
  "reply_cut_off",
  "not_json",
  "circuit_open",
  "provider_error",
  "rate_limited",
];

/** One poll of a list that serves every waiter, so that a hundred building servers cost no more calls than one. */
export class Watch<T> {
  readonly #options: Required<WatchOptions<T>>;
  readonly #waiters = new Set<Waiter<T>>();
  #running: AbortController | undefined;
  #listedAt = -Infinity;
  #pages = 1;

  constructor(options: WatchOptions<T>) {
    this.#options = { fastest: SECOND, slowest: 10 * SECOND, pageSize: 100, ...options };
  }

  /**
   * Shows `probe` each list that begins after this call, until it gives something truthy or throws.
   * Gives undefined when time is up, so the caller words the error.
   */
  async until<R>(
    { signal, timeout }: { signal: AbortSignal; timeout: number },
    probe: (items: T[]) => R | undefined | false,
  ): Promise<R | undefined> {
    signal.throwIfAborted();
    const { clock } = this.#options;
    const { promise, resolve, reject } = Promise.withResolvers<R | undefined>();
    const since = clock.now();
    const late = () => clock.now() >= since + timeout;
    const waiter: Waiter<T> = {
      since,
      see(items) {
        try {
          const found = probe(items);
          if (found || late()) resolve(found || undefined);
        } catch (error) {
          reject(error);
        }
      },
      fail(error) {
        if (late() || !hasCode(error, ...PASSING)) reject(error);
      },
    };
    const abort = () => reject(signal.reason);
    setMaxListeners(0, signal);
    signal.addEventListener("abort", abort);
    this.#waiters.add(waiter);
    if (!this.#running) {
      this.#running = new AbortController();
      // The loop rejects only when it is stopped, below.
      this.#poll(this.#running.signal).catch(() => {});
    }
    try {
      return await promise;
    } finally {
      signal.removeEventListener("abort", abort);
      this.#waiters.delete(waiter);
      if (this.#waiters.size === 0) {
        this.#running?.abort();
        this.#running = undefined;
      }
    }
  }

  async #poll(signal: AbortSignal): Promise<never> {
    const { clock, list, fastest, pageSize } = this.#options;
    for (;;) {
      // Short naps, since a new waiter brings the next list forward.
      do await clock.sleep(Math.max(0, Math.min(this.#dueIn(), fastest)), signal);
      while (this.#dueIn() > 0);

      const waiters = [...this.#waiters];
      try {
        const items = await list(signal);
        this.#pages = Math.max(1, Math.ceil(items.length / pageSize));
        for (const waiter of waiters) waiter.see(items);
      } catch (error) {
        for (const waiter of waiters) waiter.fail(error);
      }
      this.#listedAt = clock.now();
    }
  }

  /** The pause is a quarter of the newest waiter's wait so far: quick changes are seen quickly, slow ones cheaply. */
  #dueIn(): number {
    const { clock, fastest, slowest } = this.#options;
    const newest = [...this.#waiters].at(-1)?.since ?? 0;
    const pause = Math.max(fastest * this.#pages, Math.min((this.#listedAt - newest) / 4, slowest));
    return Math.ceil(this.#listedAt + pause - clock.now());
  }
}
