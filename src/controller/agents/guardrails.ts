import type { Pool } from "../../config/types.ts";
import type { World } from "../../context/world.ts";
import { type InstanceState, identify, isAwake, isSleeping, releasesOf } from "../../model/instance.ts";
import { marksOf } from "../../model/labels.ts";
import { membersOf, type Observation } from "../../model/observation.ts";
import { selectInstance, selectPool } from "../../model/select.ts";
import { sleepSpec, wakeSpec } from "../../operations/sleep.ts";
import { type PlanInput, planSteps } from "../../plan/planner.ts";
import { assertScalable, scaledSpec } from "../../plan/scale.ts";
import type { Spec } from "../../plan/spec.ts";
import { only, type Proposal, type Step } from "../../plan/step.ts";
import { scaleRefusal } from "../../policy/access.ts";
import { type AutoscaleMemory, autoscaleMemory } from "../../policy/autoscale.ts";
import { need } from "../../providers/capabilities.ts";
import type { Catalog } from "../../providers/provider.ts";
import { usageError } from "../../support/errors.ts";
import { cooldownKey, SavedState } from "../saved-state.ts";
import { refusalError } from "./grants.ts";
import type { Asker, Order, Task } from "./task.ts";

type Asked = Pick<Task, "asker" | "order" | "reason">;
type Preview = Omit<Proposal, "warnings">;

interface OrderInput extends PlanInput {
  world: World;
  catalog: Catalog;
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
export async function previewOrder(
  world: World,
  observation: Observation,
  { asker, order, reason }: Asked,
  signal: AbortSignal,
): Promise<Preview> {
  const { config, provider, store } = world;
  const pool = selectPool(config, order.pool);
  const catalog = await provider.catalog(signal);
  const memory = (await new SavedState(store, { dryRun: false }).read(cooldownKey(pool.name), autoscaleMemory)) ?? {};
  const defaults = provider.lifecycle?.defaults;
  const now = world.clock.now();
  return effectOf({ world, config, observation, now, catalog, defaults, pool, memory, asker, reason }, order);
}

/** The plan for a spec, held to the planner's rules and then to `check`. */
function planned(input: OrderInput, spec: Spec, check: (steps: readonly Step[]) => void = () => {}): Preview {
  const { steps, refusals, cost } = planSteps(spec, input);
  const { later = [], first = [] } = Object.groupBy(refusals, ({ code }) =>
    code === "over_budget" ? "later" : "first",
  );
  if (first[0]) throw first[0];
  check(steps);
  if (later[0]) throw later[0];
  return { changes: steps, cost };
}

function effectOf(input: OrderInput, order: Order): Preview {
  const { pool, observation, reason } = input;
  const members = membersOf(observation, pool.name);
  switch (order.action) {
    case "scale":
      return scaling(input, order.count);
    case "rollback": {
      const moved = members.filter((member) => releasesOf(member).current?.release !== order.release);
      return {
        changes: moved.map(({ name }) => ({ action: "rollback", target: name, release: order.release, reason })),
      };
    }
    case "snapshot":
      return snapshotting(input, selectInstance(members, order.instance));
    case "sleep":
      return sleeping(input, selectInstance(members, order.instance));
    case "wake":
      return waking(input, selectInstance(members, order.instance));
  }
}

function scaling(input: OrderInput, count: number): Preview {
  const { world, pool, asker, reason } = input;
  need(world.provider, "lifecycle");
  if (!pool.named) assertCount(input, count);
  assertScalable(pool, count);
  return planned(input, scaledSpec(input.observation, pool, { count, reason }), (steps) => {
    // A stopped instance is not awake, and is still paid for.
    const extra = only(steps, "create").find(({ target }) => !pool.instances.includes(target));
    if (!extra || pool.autoscale || asker.kind === "operator") return;
    const message = `That would create ${extra.target}, which fleet.yaml does not declare.`;
    throw usageError("out_of_bounds", message, "Ask an operator to start the pool's stopped instances.");
  });
}

function sleeping(input: OrderInput, instance: InstanceState): Preview {
  const { world, pool, asker, reason } = input;
  need(world.provider, "lifecycle");
  if (isSleeping(instance)) return { changes: [] };
  const { changes } = planned(input, sleepSpec(world, [instance], { reason }));
  // Without autoscale, the floor of one awake instance is there to keep others from shutting a pool down.
  const own = asker.kind === "instance" && asker.name === instance.name;
  const after = awakeIn(input) - 1;
  if (pool.autoscale || (!pool.named && !own && after === 0)) assertCount(input, after);
  return { changes };
}

function waking(input: OrderInput, instance: InstanceState): Preview {
  return planned(input, wakeSpec(input, [instance], input.reason), (steps) => {
    const after = awakeIn(input) + steps.length;
    if (isSleeping(instance) && after >= (input.pool.autoscale?.min ?? 0)) assertCount(input, after);
  });
}

/** A new snapshot is priced like the instance's largest, and costs nothing more once it replaces an older one. */
function snapshotting(input: OrderInput, { name, server }: InstanceState): Preview {
  const { world, pool, asker, observation, catalog, reason } = input;
  need(world.provider, "snapshots");
  if (!server) throw usageError("no_server", `${name} is hibernating in a snapshot already.`, "Wake it first.");
  const own = observation.snapshots.filter((snapshot) => identify(snapshot).name === name);
  const byAgents = own.filter((snapshot) => marksOf(snapshot).kind === "agent");
  const replaces = asker.kind !== "operator" && byAgents.length >= snapshotsKept(pool);
  const sizes = own.flatMap(({ sizeGb }) => sizeGb ?? []);
  const price = replaces ? 0 : (catalog.snapshot(sizes.length > 0 ? Math.max(...sizes) : undefined) ?? 0);
  return planned(input, { tasks: [{ action: "snapshot", target: name, kind: "agent", price, reason }] });
}

/** An operator is bound as on the command line, which knows no cooldown. Neither does a count that stays the same. */
function assertCount(input: OrderInput, count: number): void {
  const { world, pool, asker, memory } = input;
  if (asker.kind === "operator") return;
  const refusal = scaleRefusal(pool, count, count === awakeIn(input) ? {} : memory, world.clock.now());
  if (refusal) throw refusalError(refusal);
}

function awakeIn({ observation, pool }: OrderInput): number {
  return membersOf(observation, pool.name).filter(isAwake).length;
}
