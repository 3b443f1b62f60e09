import { isRunning } from "../../model/instance.ts";
import { type FleetUsage, fleetUsage } from "../../observe/usage.ts";
import { timestamp } from "../../support/words.ts";
import type { Controller, PoolLoad, View } from "../controller.ts";
import { liveRollouts } from "./rollouts.ts";

export function viewLoad({ at, awake, ready, turnsPerMinute, responseTimeMs, errorRate }: PoolLoad) {
  return { at: timestamp(at), awake, ready, ...measured({ turnsPerMinute, responseTimeMs, errorRate }) };
}

/** What `creel status --json` prints, and what only a controller knows besides. */
export function overview({ world, leads, dryRun }: Controller, view: View) {
  const { at, status, observation, signals, outage } = view;
  const disks = new Map(observation.instances.filter(isRunning).map(({ name, host }) => [name, host.diskUsedPercent]));
  return {
    ...status,
    observedAt: timestamp(at),
    leads,
    dryRun,
    outage: outage ? { since: timestamp(outage.since), message: outage.message } : null,
    pools: world.config.pools.map(({ name, autoscale }) => {
      const load = view.pools.get(name)?.load;
      return {
        name,
        autoscale: autoscale ? { min: autoscale.min, max: autoscale.max } : null,
        load: load ? viewLoad(load) : null,
      };
    }),
    instances: status.instances.map((instance) => ({
      ...instance,
      ...measured(signals.get(instance.name)?.lastMinute ?? {}),
      diskUsedPercent: disks.get(instance.name) ?? null,
    })),
    rollouts: liveRollouts(observation),
  };
}

/** What `creel usage --json` prints, from what the leader has recorded. */
export function usageSeen({ world }: Controller, { observation, usage }: View, days: number): Promise<FleetUsage> {
  return fleetUsage(world, observation.instances, {
    days,
    live: (name) => ({ paused: usage.get(name)?.report?.paused }),
  });
}

/** What is not known is null, never zero. */
function measured(load: Pick<PoolLoad, "turnsPerMinute" | "responseTimeMs" | "errorRate">) {
  const { turnsPerMinute = null, responseTimeMs = null, errorRate = null } = load;
  return { turnsPerMinute, responseTimeMs, errorRate };
}
