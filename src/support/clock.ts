import { addAbortListener } from "node:events";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The only source of time, so that tests can run hours of fleet life in milliseconds. */
export interface Clock {
  /** Milliseconds since the Unix epoch. */
  now(): number;
  /** Rejects with the signal's reason once it aborts. */
  sleep(ms: number, signal?: AbortSignal): Promise<void>;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  // Most sleeps are time limits that get cancelled, and Node's own would make an error for each.
  sleep: (ms, signal) =>
    new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const timer = setTimeout(() => {
        listener?.[Symbol.dispose]();
        resolve();
      }, ms);
      const listener =
        signal &&
        addAbortListener(signal, () => {
          clearTimeout(timer);
          reject(signal.reason);
        });
    }),
};

export interface Polling {
  clock: Clock;
  signal: AbortSignal;
  every: number;
  timeout: number;
}

/** Repeats `probe` until it gives something truthy. Gives undefined when time is up, so the caller words the error. */
export async function poll<T>(
  { clock, signal, every, timeout }: Polling,
  probe: () => Promise<T | undefined | false>,
): Promise<T | undefined> {
  const deadline = clock.now() + timeout;
  for (;;) {
    signal.throwIfAborted();
    const found = await probe();
    if (found) return found;
    if (clock.now() >= deadline) return undefined;
    await clock.sleep(every, signal);
  }
}

/** Says whether `work` settles within `ms`. It goes on either way. */
export async function settlesWithin(clock: Clock, ms: number, work: Promise<unknown>): Promise<boolean> {
  const over = new AbortController();
  const settled = () => true;
  const late = () => false;
  const inTime = await Promise.race([work.then(settled, settled), clock.sleep(ms, over.signal).then(late, late)]);
  over.abort(null);
  return inTime;
}

/** Runs `work` under a signal that also aborts when time is up, and then throws an error that says so. */
export async function withTimeout<T>(
  { clock, signal }: Pick<Polling, "clock" | "signal">,
  ms: number,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const limit = new AbortController();
  const finished = new AbortController();
  clock.sleep(ms, finished.signal).then(
    () => limit.abort(new Error(`no answer within ${ms / SECOND} s`)),
    () => {},
  );
  try {
    return await work(AbortSignal.any([signal, limit.signal]));
  } catch (error) {
    limit.signal.throwIfAborted();
    throw error;
  } finally {
    // Without a reason of its own, an abort makes an error and its stack trace.
    finished.abort(null);
  }
}
