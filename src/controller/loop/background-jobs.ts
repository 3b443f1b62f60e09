import { z } from "zod";
import { type Clock, HOUR, MINUTE, SECOND } from "../../support/clock.ts";
import type { ErrorCode } from "../../support/error-codes/catalog.ts";
import { CreelError, hasCode, messageOf } from "../../support/errors.ts";
import type { BackgroundJob } from "../jobs/job.ts";

const FIRST_PAUSE = 15 * SECOND;
/** Somebody else's work ends, and nothing is gained by being long in noticing. */
const LONGEST_IN_LINE = MINUTE;
/** A failure this long ago says nothing about the next attempt. */
const FORGIVEN_AFTER = HOUR;

/** Whether an error only says that somebody else came first. */
export function gaveWay(error: unknown): boolean {
  return hasCode(error, "locked", "overtaken");
}

/** Pauses as they are stored between two `creel run`s. */
export const storedPauses = z.record(
  z.string(),
  z.object({
    count: z.number(),
    until: z.number(),
    code: z.string().transform((code) => code as ErrorCode),
    message: z.string(),
  }),
);

/** The work that is under way in the background, and the pauses that failed work has earned. */
export class BackgroundJobs {
  readonly #clock: Clock;
  readonly #underWay = new Map<string, Promise<unknown>>();
  readonly #pauses = new Map<string, { count: number; until: number; error: unknown }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  taken(key: string): boolean {
    return this.#underWay.has(key);
  }

  /** The failure that this background job is still pausing after, if any. */
  pauseOf(key: string): { error: unknown } | undefined {
    const paused = this.#pauses.get(key);
    return paused && this.#clock.now() < paused.until ? paused : undefined;
  }

  /** A pause for somebody else's lock is left out: the next run is late enough. */
  exportPauses(): z.infer<typeof storedPauses> {
    const failed = [...this.#pauses].filter(([, { error }]) => !gaveWay(error));
    return Object.fromEntries(
      failed.map(([key, { count, until, error }]) => [
        key,
        { count, until, code: error instanceof CreelError ? error.code : "failed", message: messageOf(error) },
      ]),
    );
  }

  importPauses(pauses: z.infer<typeof storedPauses>): void {
    for (const [key, { count, until, code, message }] of Object.entries(pauses)) {
      if (this.#clock.now() - until > FORGIVEN_AFTER) continue;
      this.#pauses.set(key, { count, until, error: new CreelError(code, message, { hint: "Try again later." }) });
    }
  }

  /** The caller has seen that its keys are free. They are freed again before the promise settles. */
  run(
    { key, occupies, longestPause }: Omit<BackgroundJob, "entries" | "run">,
    work: () => Promise<unknown>,
  ): Promise<void> {
    const keys = [key, ...occupies];
    const done = work()
      .then(
        () => void this.#pauses.delete(key),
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

  /** Waits for the background jobs that have these keys now. Others may have taken them by then. */
  async ended(keys: readonly string[]): Promise<void> {
    await Promise.all(keys.map((key) => this.#underWay.get(key)));
  }

  #pause(key: string, longest: number, error: unknown): void {
    const now = this.#clock.now();
    for (const [other, { until }] of this.#pauses) if (now - until > FORGIVEN_AFTER) this.#pauses.delete(other);
    const count = this.#pauses.get(key)?.count ?? 0;
    const pause = Math.min(FIRST_PAUSE * 2 ** count, longest, gaveWay(error) ? LONGEST_IN_LINE : Infinity);
    this.#pauses.set(key, { count: count + 1, error, until: now + pause });
  }
}
