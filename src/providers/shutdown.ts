import { MINUTE } from "../support/clock.ts";
import { duration } from "../support/words.ts";

/** Longer than the gateway's drain, which a guest waits for as it shuts down. */
export const SHUTDOWN_DEADLINE = 7 * MINUTE;

export const powerIsCut = (server: string) =>
  `${server} did not shut down within ${duration(SHUTDOWN_DEADLINE)}, so its power is cut.`;
