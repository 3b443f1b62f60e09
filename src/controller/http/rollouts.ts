import { isRunning } from "../../model/instance.ts";
import type { Observation } from "../../model/observation.ts";
import { timestamp } from "../../support/words.ts";
import type { Rollout } from "../dashboard/browser/wire.ts";

/** Read from the hosts' own records, so it does not matter which machine runs them. */
export function liveRollouts({ instances }: Observation): Rollout[] {
  return [...Map.groupBy(instances.filter(isRunning), ({ pool }) => pool)].flatMap(([pool, members]) => {
    const pending = members.flatMap(({ name, host: { record } }) =>
      record.pending ? [{ name, ...record.pending }] : [],
    );
    return [...Map.groupBy(pending, ({ operation }) => operation)].flatMap(([id, changes]) => {
      const [first] = changes.toSorted((a, b) => a.startedAt - b.startedAt);
      if (!first) return [];
      const done = members.filter(({ host: { record } }) => !record.pending && record.verified?.release === first.to);
      return {
        id,
        pool,
        from: first.from ?? null,
        to: first.to,
        startedAt: timestamp(first.startedAt),
        changing: changes.map(({ name }) => name),
        done: done.length,
        total: members.length,
      };
    });
  });
}
