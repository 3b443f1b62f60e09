import type { DeploySettings } from "../config/types.ts";

export interface Candidate {
  pool: { name: string; deploy: Pick<DeploySettings, "canary" | "batch"> };
  /** Whether the change takes it out of a load balancer that it is serving in. */
  leavesBalancer: boolean;
}

/**
 * The order of a rollout: every pool's canaries, then every pool's first batch, and so on.
 * `serving` is how many members each pool's load balancer has; a wave never takes the last of them.
 */
export function waves<T extends Candidate>(candidates: readonly T[], serving: (pool: string) => number): T[][] {
  const result: T[][] = [];
  for (const [pool, members] of Map.groupBy(candidates, ({ pool }) => pool)) {
    const { canary, batch } = pool.deploy;
    const batchSize = "count" in batch ? batch.count : Math.floor((members.length * batch.percent) / 100);
    const spare = members.some(({ leavesBalancer }) => leavesBalancer) ? serving(pool.name) - 1 : members.length;
    for (let wave = 0; members.length > 0; wave++) {
      const wanted = wave === 0 && canary > 0 ? canary : batchSize;
      result[wave] = [...(result[wave] ?? []), ...members.splice(0, Math.max(1, Math.min(wanted, spare)))];
    }
  }
  return result;
}
