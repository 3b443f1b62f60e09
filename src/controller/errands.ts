import { type Clock, HOUR, MINUTE, SECOND } from "../support/clock.ts";
import { hasCode } from "../support/errors.ts";
import type { Errand } from "./jobs/job.ts";

const FIRST_PAUSE = 15 * SECOND;
/** Somebody else's work ends, and nothing is gained by being long in noticing. */
const LONGEST_IN_LINE = MINUTE;
/** A failure this long ago says nothing about the next attempt. */
const FORGIVEN_AFTER = HOUR;

/** Whether an error only says that somebody else came first. */
export function gaveWay(error: unknown): boolean {
  return hasCode(error, "locked", "overtaken");
}

/** The work that is under way in the background, and the pauses that failed work has earned. */
export class Errands {
  readonly #clock: Clock;
  readonly #underWay = new Map<string, Promise<unknown>>();
  readonly #setbacks = new Map<string, { count: number; until: number; error: unknown }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  taken(key: string): boolean {
    return this.#underWay.has(key);
  }

  /** The failure that this errand is still pausing after, if any. */
  setback(key: string): { error: unknown } | undefined {
    const setback = this.#setbacks.get(key);
    return setback && this.#clock.now() < setback.until ? setback : undefined;
  }

  /** The caller has seen that its keys are free. They are freed again before the promise settles. */
  run({ key, occupies, longestPause }: Omit<Errand, "deeds" | "run">, work: () => Promise<unknown>): Promise<void> {
    const keys = [key, ...occupies];
    const done = work()
      .then(
        () => void this.#setbacks.delete(key),
        (error: unknown) => {
          this.#pause(key, longestPause, error);
          throw error;
        },
      )
      .finally(() => {
        for (const each of keys) this.#underWay.delete(each);
      });
    const settled = done.catch(() => {});
    for (const each of keys) this.#underWay.set(each, settled);
    return done;
  }

  /** Waits for the errands that have these keys now. Others may have taken them by then. */
  async ended(keys: readonly string[]): Promise<void> {
    await Promise.all(keys.map((key) => this.#underWay.get(key)));
  }

  #pause(key: string, longest: number, error: unknown): void {
    const now = this.#clock.now();
    for (const [other, { until }] of this.#setbacks) if (now - until > FORGIVEN_AFTER) this.#setbacks.delete(other);
    const count = this.#setbacks.get(key)?.count ?? 0;
    const pause = Math.min(FIRST_PAUSE * 2 ** count, longest, gaveWay(error) ? LONGEST_IN_LINE : Infinity);
    this.#setbacks.set(key, { count: count + 1, error, until: now + pause });
  }
}
