import { standsForServer } from "../model/instance.ts";
import { poolNamed } from "../model/observation.ts";
import { type Billable, budgetRefusal, type Cost, monthlyCost } from "../policy/budget.ts";
import { descriptorOf } from "../providers/descriptors.ts";
import type { Catalog, Server, Snapshot } from "../providers/provider.ts";
import { type CreelError, usageError } from "../support/errors.ts";
import { list } from "../support/words.ts";
import { configWarnings } from "./config-warnings.ts";
import type { Surroundings } from "./instance-steps.ts";
import { type Placement, placement } from "./placement.ts";
import { type CostChange, only, type Step } from "./step.ts";

/** OpenClaw alone takes about 1 GB once it has served a few turns. */
const LEAST_MEMORY_GB = 2;

export interface CostInput extends Surroundings {
  catalog: Catalog;
}

/** A month's cost as things are, and after these steps. The size of a snapshot yet to be taken is not known. */
export function costOf(input: CostInput, steps: readonly Step[]): CostChange {
  const { config, observation, catalog, defaults } = input;
  const now = new Map(observation.servers.map(({ id, plan, region }) => [id, { plans: [plan], regions: [region] }]));
  const after = new Map(now);
  const serverIds = new Map(observation.instances.map(({ name, server }) => [name, server?.id]));
  for (const step of only(steps, "remove", "sleep")) {
    if (step.action === "remove") after.delete(step.server ?? serverIds.get(step.target) ?? "");
    else if (step.how === "hibernate") after.delete(serverIds.get(step.target) ?? "");
  }
  for (const { server } of only(steps, "remove-preview")) after.delete(server);
  for (const [target, server] of purchases(input, steps)) after.set(serverIds.get(target) ?? target, server);

  const balancers = (servers: typeof now): Billable["balancers"] =>
    config.pools
      .filter(({ loadBalancer }) => loadBalancer && servers.size > 0)
      .map((pool) => ({ region: placement(pool, defaults).regions[0] ?? "" }));
  const price = (servers: typeof now) =>
    monthlyCost(
      { servers: [...servers.values()], snapshots: observation.snapshots, balancers: balancers(servers) },
      catalog,
    );
  const copies = only(steps, "snapshot").reduce((sum, { price = 0 }) => sum + price, 0);
  const later = price(after);
  return { now: price(now), after: { ...later, monthly: later.monthly + copies } };
}

/** By instance, the server that these steps buy for it or resize it to. */
export function purchases(
  { config, observation, defaults }: Surroundings,
  steps: readonly Step[],
): Map<string, Placement> {
  const found = new Map(observation.instances.map((instance) => [instance.name, instance]));
  const bought = new Map<string, Placement>();
  for (const step of only(steps, "create", "wake", "resize", "move", "preview")) {
    const instance = found.get(step.target);
    const pool = instance && poolNamed(config, instance.pool);
    if ("regions" in step) bought.set(step.target, step);
    else if (step.action === "wake" && pool && !instance.server)
      bought.set(step.target, placement(pool, defaults, instance.snapshot));
    else if (step.action === "resize" && instance?.server)
      bought.set(step.target, { plans: step.plans, regions: [instance.server.region] });
  }
  return bought;
}

/** `reserved` is what other commands are about to add to the bill. */
export function budgetRefusalOf(input: CostInput, steps: readonly Step[], reserved = 0): CreelError | undefined {
  const { budget } = input.config;
  if (!budget) return undefined;
  // Sleep itself adds snapshots, so they must not keep a sleeper from getting back the server that it gave up.
  const onlyWakes = only(steps, "create", "resize", "move", "preview", "snapshot").length === 0;
  const observation = onlyWakes ? { ...input.observation, snapshots: [] } : input.observation;
  const { now, after } = costOf({ ...input, observation }, steps);
  if (after.monthly <= now.monthly) return undefined;
  const refusal = budgetRefusal(now, { ...after, monthly: after.monthly + reserved }, budget.monthly);
  return refusal === undefined
    ? undefined
    : usageError("over_budget", refusal, "Raise budget.monthly, or ask for fewer or smaller servers.");
}

export function costWarnings({ config, observation, catalog, defaults }: CostInput, { unpriced }: Cost): string[] {
  const { settings, servers } = descriptorOf(config.provider);
  const plans = new Set(config.pools.flatMap((pool) => placement(pool, defaults).plans));
  const warnings = [...plans]
    .filter((plan) => (catalog.memoryGb(plan) ?? LEAST_MEMORY_GB) < LEAST_MEMORY_GB)
    .map(
      (plan) => `Plan ${plan} has ${catalog.memoryGb(plan)} GB of memory, and OpenClaw needs ${LEAST_MEMORY_GB} GB.`,
    );
  if (config.budget && unpriced.length > 0) {
    const cure = "prices" in settings.shape ? " Add it under provider.prices." : "";
    warnings.push(`The budget cannot count ${list(unpriced)}: no price is known.${cure}`);
  }
  const stopping = config.pools.filter(({ idle, autoscale }) => (idle ?? autoscale) && idle?.action !== "hibernate");
  for (const { name } of servers === "local" ? [] : stopping) {
    warnings.push(
      `Pool ${name} saves no money by sleeping, because ${config.provider.type} bills a stopped server in full. ` +
        `Set pools.${name}.idle.action to hibernate.`,
    );
  }
  const off = observation.instances.filter(
    ({ server, pool }) => server?.status === "stopped" && !stopping.some(({ name }) => name === pool),
  );
  if (servers === "bought" && off.length > 0) {
    warnings.push(
      `${config.provider.type} bills a stopped server in full, as it does for ${list(off.map(({ name }) => name))}.`,
    );
  }
  return [...warnings, ...configWarnings(config, observation.snapshots)];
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
