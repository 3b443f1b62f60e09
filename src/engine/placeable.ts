// What the provider sells and has in stock is looked at before a network or load balancer is bought.

import type { Operation } from "../context/operation.ts";
import type { InstanceState } from "../model/instance.ts";
import { type Observation, poolNamed } from "../model/observation.ts";
import { choicesOf, placement, rulesOutChoice } from "../plan/placement.ts";
import { only, type Step } from "../plan/step.ts";
import { describeChoices, inStock, soldOut } from "../plan/stock.ts";
import type { Choice, Lifecycle, Server } from "../providers/provider.ts";
import { messageOf } from "../support/errors.ts";

type Context = Pick<Operation, "config" | "provider" | "signal" | "report">;

/** Refuses steps that could get no server, and warns of an instance that would hibernate and not get one back. */
export async function assertPlaceable(
  op: Context,
  { instances }: Pick<Observation, "instances">,
  steps: readonly Step[],
): Promise<void> {
  const { config, signal } = op;
  const { lifecycle } = op.provider;
  if (!lifecycle) return;
  const found = new Map(instances.map((instance) => [instance.name, instance]));
  const assertStocked = async (subject: string, choices: Choice[]) => {
    const stock = await lifecycle.stock?.(signal);
    if (!choices.some((choice) => inStock(stock, choice))) throw soldOut(subject, choices, stock);
  };

  const growing = new Set([
    ...only(steps, "create", "preview").map(({ pool }) => pool),
    ...only(steps, "move").map(({ target }) => found.get(target)?.pool),
  ]);
  const waking = new Set(only(steps, "wake").map(({ target }) => found.get(target)?.pool));
  for (const pool of config.pools.filter(({ name }) => growing.has(name))) {
    const choices = choicesOf(placement(pool, lifecycle.defaults));
    const possible = await offered(lifecycle, choices, { image: pool.image }, signal);
    // A pool that needs more instances must still get back those that sleep.
    if (!waking.has(pool.name)) await assertStocked(`pool ${pool.name}`, possible);
  }
  const more = serversAdded(op, steps, found);
  if (more > 0) await lifecycle.assertRoom?.(more, signal);
  for (const { target, plans } of only(steps, "resize")) {
    const server = found.get(target)?.server;
    if (!server) continue;
    const choices = choicesOf({ plans, regions: [server.region] });
    await assertStocked(target, await offered(lifecycle, choices, { diskOf: server }, signal));
  }
  for (const { target, how } of only(steps, "sleep")) {
    const { server, pool } = found.get(target) ?? {};
    const obstacle = how === "hibernate" && server && pool && (await obstacleToWaking(op, lifecycle, pool, server));
    if (obstacle) op.report("warning", target, `It may not be able to wake from hibernation. ${obstacle}`);
  }
}

/** The most servers that these steps add at one time. */
function serversAdded({ config }: Context, steps: readonly Step[], found: ReadonlyMap<string, InstanceState>): number {
  const wakes = only(steps, "wake").map(({ target }) => found.get(target));
  // A pool under load must get back its sleepers, even if there is no room for new instances.
  const scalesOut = (pool: string) => poolNamed(config, pool)?.autoscale && wakes.some((each) => each?.pool === pool);
  const made = only(steps, "create", "preview").filter(({ pool }) => !scalesOut(pool));
  const woken = wakes.filter((instance) => !instance?.server);
  // Leftovers are deleted first, and then instances move, one at a time.
  const freed = [...only(steps, "remove").filter(({ server }) => server), ...only(steps, "remove-preview")];
  return Math.max(Math.min(1, only(steps, "move").length), made.length + woken.length) - freed.length;
}

async function obstacleToWaking({ config, signal }: Context, lifecycle: Lifecycle, poolName: string, server: Server) {
  const pool = poolNamed(config, poolName);
  if (!pool) return undefined;
  const { plans, regions } = placement(pool, lifecycle.defaults);
  const grown = server.plan === pool.remedies.resizeTo ? [server.plan] : [];
  try {
    const choices = choicesOf({ plans: [...new Set([...grown, ...plans])], regions });
    const possible = await offered(lifecycle, choices, { diskOf: server }, signal);
    const stock = await lifecycle.stock?.(signal);
    if (possible.some((choice) => inStock(stock, choice))) return undefined;
    return `What it needs is sold out now: ${describeChoices(possible)}. List fallbacks under pools.${pool.name}.plan or .region.`;
  } catch (error) {
    if (!rulesOutChoice(error)) throw error;
    return messageOf(error);
  }
}

/** The choices that the provider sells for this disk. With none, it throws the first one's refusal. */
async function offered(
  lifecycle: Lifecycle,
  choices: readonly Choice[],
  disk: { image: string | undefined } | { diskOf: Server },
  signal: AbortSignal,
): Promise<Choice[]> {
  const possible: Choice[] = [];
  const refusals: unknown[] = [];
  for (const choice of choices) {
    try {
      await lifecycle.assertOffered?.({ ...choice, ...disk }, signal);
      possible.push(choice);
    } catch (error) {
      if (!rulesOutChoice(error)) throw error;
      refusals.push(error);
    }
  }
  if (possible.length === 0) throw refusals[0];
  return possible;
}
