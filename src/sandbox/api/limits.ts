import { MINUTE } from "../../support/clock.ts";

/** Requests per key and minute. */
export const LIMITS = { reads: 100, writes: 30, creations: 5 };
export type Limits = typeof LIMITS;
export const NO_LIMITS: Limits = { reads: 1e9, writes: 1e9, creations: 1e9 };

export class RateLimiter {
  readonly #limits: Limits;
  readonly #windows = new Map<string, number[]>();

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** Counts a request in all of its classes, or in none if one is full. Then `wait` says for how long, in ms. */
  take(key: string, classes: (keyof Limits)[], now: number): { remaining: number; wait?: number } {
    const windows = classes.map((name) => {
      const times = this.#windows.get(`${name} ${key}`) ?? [];
      this.#windows.set(`${name} ${key}`, times);
      times.splice(0, times.findLastIndex((time) => time <= now - MINUTE) + 1);
      return { times, left: this.#limits[name] - times.length };
    });
    const waits = windows.filter(({ left }) => left <= 0).map(({ times }) => (times[0] ?? now) + MINUTE - now);
    if (waits.length > 0) return { remaining: 0, wait: Math.max(...waits) };
    for (const { times } of windows) times.push(now);
    return { remaining: Math.min(...windows.map(({ left }) => left)) - 1 };
  }
}
