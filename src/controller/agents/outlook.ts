import type { FleetConfig } from "../../config/types.ts";
import { type Principal, scaleBounds } from "../../policy/access.ts";
import { timestamp } from "../../support/words.ts";
import type { View } from "../controller.ts";
import { viewLoad } from "../http/overview.ts";
import { mayDo, mayRead } from "./grants.ts";

/** The fleet as an agent may see it: its pools, with no addresses and no bill. */
export function outlookOf(config: FleetConfig, view: View, agent: Principal) {
  const pools = config.pools.filter(({ name }) => mayRead(config, agent, name));
  return {
    fleet: config.name,
    caller: agent.name,
    observedAt: timestamp(view.at),
    pools: pools.map((pool) => {
      const load = view.pools.get(pool.name)?.load;
      const { min, max } = scaleBounds(pool);
      const { name, named } = pool;
      return { name, named, min: named ? 0 : min, max, awake: load?.awake ?? 0, load: load ? viewLoad(load) : null };
    }),
    instances: view.status.instances
      .filter((instance) => pools.some(({ name }) => name === instance.pool))
      .map(({ name, pool, state, healthy, release, wakeAt }) => ({ name, pool, state, healthy, release, wakeAt })),
    may: mayDo(config, agent),
  };
}
