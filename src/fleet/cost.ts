import { type Billable, budgetRefusal, type Cost, monthlyCost } from "../policy/budget.ts";
import type { Catalog, Server, Snapshot } from "../providers/provider.ts";
import { usageError } from "../support/errors.ts";
import { list } from "../support/words.ts";
import { type Change, only, type Plan } from "./change.ts";
import { poolNamed } from "./observation.ts";
import { standsForServer } from "./observe.ts";
import { placement } from "./placement.ts";
import type { PlanInput } from "./planner.ts";

/** OpenClaw alone takes about 1 GB once it has served a few turns. */
const LEAST_MEMORY_GB = 2;

export type CostInput = Pick<PlanInput, "config" | "observation" | "catalog" | "defaults">;

/** A month's cost as things are, and after these changes. The size of a snapshot yet to be taken is not known. */
export function costOf(
  { config, observation, catalog, defaults }: CostInput,
  changes: readonly Change[],
): Plan["cost"] {
  const { snapshots } = observation;
  const now = new Map(observation.servers.map(({ id, plan, region }) => [id, { plans: [plan], regions: [region] }]));
  const after = new Map(now);
  const found = new Map(observation.instances.map((instance) => [instance.name, instance]));
  for (const change of only(changes, "create", "wake", "resize", "remove", "sleep")) {
    const instance = found.get(change.target);
    const { server } = instance ?? {};
    const pool = instance && poolNamed(config, instance.pool);
    if (change.action === "create") after.set(change.target, change);
    else if (change.action === "wake" && pool && instance.state === "hibernated")
      after.set(change.target, placement(pool, defaults, instance.snapshot));
    else if (change.action === "resize" && server)
      after.set(server.id, { plans: change.plans, regions: [server.region] });
    else if (change.action === "remove") after.delete(change.server ?? server?.id ?? "");
    else if (change.action === "sleep" && change.how === "hibernate") after.delete(server?.id ?? "");
  }
  const balancers = (servers: typeof now): Billable["balancers"] =>
    config.pools
      .filter(({ loadBalancer }) => loadBalancer && servers.size > 0)
      .map((pool) => ({ region: placement(pool, defaults).regions[0] ?? "" }));
  const price = (servers: typeof now) =>
    monthlyCost({ servers: [...servers.values()], snapshots, balancers: balancers(servers) }, catalog);
  return { now: price(now), after: price(after) };
}

export function costWarnings({ config, catalog, defaults }: CostInput, { unpriced }: Cost): string[] {
  const plans = new Set(config.pools.flatMap((pool) => placement(pool, defaults).plans));
  const warnings = [...plans]
    .filter((plan) => (catalog.memoryGb(plan) ?? LEAST_MEMORY_GB) < LEAST_MEMORY_GB)
    .map(
      (plan) => `Plan ${plan} has ${catalog.memoryGb(plan)} GB of memory, and OpenClaw needs ${LEAST_MEMORY_GB} GB.`,
    );
  if (config.budget && unpriced.length > 0) {
    const cure = config.provider.type === "hetzner" ? "" : " Add it under provider.prices.";
    warnings.push(`The budget cannot count ${list(unpriced)}: no price is known.${cure}`);
  }
  const stopping = config.pools.filter(({ idle, autoscale }) => (idle ?? autoscale) && idle?.action !== "hibernate");
  for (const { name } of config.provider.type === "sandbox" ? [] : stopping) {
    warnings.push(
      `Pool ${name} saves no money by sleeping, because ${config.provider.type} bills a stopped server in full. ` +
        `Set pools.${name}.idle.action to hibernate.`,
    );
  }
  return warnings;
}

export type Saving = Pick<Cost, "currency" | "monthly">;

/** The price of servers that were deleted to hibernate, less that of their snapshots. Null if either is not known. */
export function savingOf(deleted: readonly Server[], snapshots: readonly Snapshot[], catalog: Catalog): Saving | null {
  const servers = deleted.map(({ plan, region }) => ({ plans: [plan], regions: [region] }));
  const kept = snapshots.filter(
    (snapshot) => standsForServer(snapshot) && deleted.some(({ id }) => id === snapshot.serverId),
  );
  const before = monthlyCost({ servers, snapshots: [], balancers: [] }, catalog);
  const after = monthlyCost({ servers: [], snapshots: kept, balancers: [] }, catalog);
  if (before.unpriced.length + after.unpriced.length > 0) return null;
  return { currency: catalog.currency, monthly: Math.max(0, Math.round((before.monthly - after.monthly) * 100) / 100) };
}

export function assertWithinBudget({ budget }: CostInput["config"], { now, after }: Plan["cost"]): void {
  const refusal = budgetRefusal(now, after, budget?.monthly);
  if (refusal) throw usageError("over_budget", refusal, "Raise budget.monthly, or ask for fewer or smaller servers.");
}
