import { execute } from "../../engine/execute.ts";
import { expiredPreviews } from "../../plan/previews.ts";
import { MINUTE } from "../../support/clock.ts";
import type { Job } from "./job.ts";

/** Removes the previews that have expired. */
export const previews: Job = async (round) => {
  const entries = expiredPreviews(round.view.observation.servers, round.view.at);
  if (entries.length === 0) return;
  round.start({
    key: "previews",
    entries,
    occupies: entries.map(({ target }) => target),
    longestPause: 10 * MINUTE,
    run: (op, consent) =>
      execute(op, consent, {
        scope: { pools: [] },
        recover: false,
        edit: ({ servers }) => ({ tasks: expiredPreviews(servers, op.clock.now()) }),
      }),
  });
};
