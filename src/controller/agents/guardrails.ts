import type { Pool } from "../../config/types.ts";
import type { Proposal } from "../../fleet/change.ts";
import { assertWithinBudget, type CostInput, costOf } from "../../fleet/cost.ts";
import { isAwake, isUnfinished } from "../../fleet/headcount.ts";
import { adoptionOf, isSleeping, membersOf, type Observation, type Observed } from "../../fleet/observation.ts";
import { identify } from "../../fleet/observe.ts";
import { assertWithinBounds, boundedWakes } from "../../fleet/rest.ts";
import { assertScalable, scaleChanges } from "../../fleet/scale.ts";
import { assertRunning, selectInstance, selectPool } from "../../fleet/select.ts";
import { scaleRefusal } from "../../policy/access.ts";
import { type AutoscaleMemory, autoscaleMemory } from "../../policy/autoscale.ts";
import { need } from "../../providers/capabilities.ts";
import { Label } from "../../providers/labels.ts";
import type { World } from "../../rollout/world.ts";
import { usageError } from "../../support/errors.ts";
import { cooldownKey, Memory } from "../memory.ts";
import { refusalError } from "./grants.ts";
import type { Asker, Order, Task } from "./task.ts";

type Asked = Pick<Task, "asker" | "order" | "reason">;
type Foreseen = Omit<Proposal, "warnings">;

interface Scene extends CostInput {
  world: World;
  pool: Pool;
  memory: AutoscaleMemory;
  asker: Asker;
  reason: string;
}

export function snapshotsKept({ deploy }: Pool): number {
  return Math.max(1, deploy.keepSnapshots);
}

/**
 * What an order would change. It throws if that breaks a bound, the cooldown or the budget. A request is held to this
 * on the controller's view, and its task again under locks.
 */
export async function foresee(
  world: World,
  observation: Observation,
  { asker, order, reason }: Asked,
  signal: AbortSignal,
): Promise<Foreseen> {
  const { config, provider, store } = world;
  const pool = selectPool(config, order.pool);
  const catalog = await provider.catalog(signal);
  const memory = (await new Memory(store, { dryRun: false }).read(cooldownKey(pool.name), autoscaleMemory)) ?? {};
  const defaults = provider.lifecycle?.defaults;
  const foreseen = effectOf({ world, config, observation, catalog, defaults, pool, memory, asker, reason }, order);
  if (foreseen.cost) assertWithinBudget(config, foreseen.cost);
  return foreseen;
}

function effectOf(scene: Scene, order: Order): Foreseen {
  const { pool, observation, reason } = scene;
  const members = membersOf(observation, pool.name);
  switch (order.action) {
    case "scale":
      return scaling(scene, order.count);
    case "rollback": {
      const moved = members.filter((member) => adoptionOf(member)?.release !== order.release);
      return {
        changes: moved.map(({ name }) => ({ action: "rollback", target: name, release: order.release, reason })),
      };
    }
    case "snapshot":
      return snapshotting(scene, selectInstance(members, order.instance));
    case "sleep":
      return sleeping(scene, selectInstance(members, order.instance));
    case "wake":
      return waking(scene, selectInstance(members, order.instance));
  }
}

function scaling(scene: Scene, count: number): Foreseen {
  const { world, pool, asker, reason } = scene;
  need(world.provider, "lifecycle");
  if (!pool.named) assertCount(scene, count);
  assertScalable(pool, count);
  const changes = scaleChanges(scene, pool, count, reason);
  // A stopped instance is not awake, and is still paid for.
  const extra = changes.find(({ action, target }) => action === "create" && !pool.instances.includes(target));
  if (extra && !pool.autoscale && asker.kind !== "operator") {
    const message = `That would create ${extra.target}, which fleet.yaml does not declare.`;
    throw usageError("out_of_bounds", message, "Ask an operator to start the pool's stopped instances.");
  }
  return { changes, cost: costOf(scene, changes) };
}

function sleeping(scene: Scene, instance: Observed): Foreseen {
  const { world, pool, asker, observation, reason } = scene;
  need(world.provider, "lifecycle");
  if (isSleeping(instance)) return { changes: [] };
  assertRunning(instance);
  assertWithinBounds(scene, observation, [instance], "sleep");
  // Without autoscale, the floor of one awake instance is there to keep others from shutting a pool down.
  const own = asker.kind === "instance" && asker.name === instance.name;
  const after = awakeIn(scene) - 1;
  if (pool.autoscale || (!pool.named && !own && after === 0)) assertCount(scene, after);
  return { changes: [{ action: "sleep", target: instance.name, reason }] };
}

function waking(scene: Scene, instance: Observed): Foreseen {
  if (!isSleeping(instance) && !isUnfinished(instance)) {
    assertRunning(instance);
    return { changes: [] };
  }
  const changes = boundedWakes(scene, scene.observation, [
    { action: "wake", target: instance.name, reason: scene.reason },
  ]);
  const after = awakeIn(scene) + changes.length;
  if (isSleeping(instance) && after >= (scene.pool.autoscale?.min ?? 0)) assertCount(scene, after);
  return { changes, cost: costOf(scene, changes) };
}

/** A new snapshot is priced like the instance's largest, and costs nothing more once it replaces an older one. */
function snapshotting(scene: Scene, { name, server }: Observed): Foreseen {
  const { world, pool, asker, observation, catalog, reason } = scene;
  need(world.provider, "snapshots");
  if (!server) throw usageError("no_server", `${name} is hibernating in a snapshot already.`, "Wake it first.");
  const own = observation.snapshots.filter((snapshot) => identify(snapshot).name === name);
  const byAgents = own.filter(({ labels }) => labels[Label.kind] === "agent");
  const replaces = asker.kind !== "operator" && byAgents.length >= snapshotsKept(pool);
  const sizes = own.flatMap(({ sizeGb }) => sizeGb ?? []);
  const price = replaces ? 0 : (catalog.snapshot(sizes.length > 0 ? Math.max(...sizes) : undefined) ?? 0);
  const { now } = costOf(scene, []);
  const after = { ...now, monthly: now.monthly + price };
  return { changes: [{ action: "snapshot", target: name, reason }], cost: { now, after } };
}

/** An operator is bound as on the command line, which knows no cooldown. Neither does a count that stays the same. */
function assertCount(scene: Scene, count: number): void {
  const { world, pool, asker, memory } = scene;
  if (asker.kind === "operator") return;
  const refusal = scaleRefusal(pool, count, count === awakeIn(scene) ? {} : memory, world.clock.now());
  if (refusal) throw refusalError(refusal);
}

function awakeIn({ observation, pool }: Scene): number {
  return membersOf(observation, pool.name).filter(isAwake).length;
}
