import { isRunning, type Observation } from "../../fleet/observation.ts";
import { timestamp } from "../../support/words.ts";

export interface LiveRollout {
  id: string;
  pool: string;
  /** Null for instances that never had a release. The same as `to` in a restart or a rotation. */
  from: string | null;
  to: string;
  startedAt: string;
  /** Instances that are being changed now, or were when their Creel was killed. */
  changing: string[];
  /** How many of the pool's awake instances have passed their smoke tests on `to`. */
  done: number;
  total: number;
}

/** Read from the hosts' own records, so it does not matter which machine runs them. */
export function liveRollouts({ instances }: Observation): LiveRollout[] {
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
