import { isDeepStrictEqual } from "node:util";
import { MINUTE } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import { duration } from "../support/words.ts";
import type { Notify } from "./http/handler.ts";
import type { Labels } from "./provider.ts";

/** Longer than the gateway's drain, which a guest waits for as it shuts down. */
export const SHUTDOWN_DEADLINE = 7 * MINUTE;

/** A guest that ignores a shutdown looks running all the while, so another Creel may have woken its agent. */
export function beforeCuttingPower(server: string, labels: { before: Labels; now: Labels }, notify?: Notify): void {
  if (!isDeepStrictEqual(labels.before, labels.now)) {
    throw new CreelError("locked", `${server} did not shut down, and another Creel has changed it meanwhile.`, {
      hint: "Look at `creel status`, and run the command again if it is still to stop.",
    });
  }
  notify?.(`${server} did not shut down within ${duration(SHUTDOWN_DEADLINE)}, so its power is cut.`);
}
