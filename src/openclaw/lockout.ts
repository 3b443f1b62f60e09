import { MINUTE } from "../support/clock.ts";

/** After a model refuses a key, OpenClaw stops calling it for up to five minutes, even once it has another key. */
export const LONGEST_LOCKOUT = 6 * MINUTE;

/** Such a turn fails with a bare 500, and only the log says why. A key that is itself refused gives the model's status. */
export function isLockout(failure: string, log: readonly string[]): boolean {
  return failure.includes("status 500") && log.some((line) => line.includes("temporarily disabled after a provider"));
}
