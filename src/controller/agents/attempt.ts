import type { FleetConfig } from "../../config/types.ts";
import { isRunning } from "../../model/instance.ts";
import { poolNamed } from "../../model/observation.ts";
import { selectPool } from "../../model/select.ts";
import { MINUTE, poll, SECOND } from "../../support/clock.ts";
import { CreelError, hasCode } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import { Tokens } from "../http/tokens.ts";
import { poolKey } from "../jobs/job.ts";
import { gaveWay } from "../loop/background-jobs.ts";
import type { Runtime } from "../runtime.ts";
import { needsApproval } from "./grants.ts";
import { perform } from "./perform.ts";
import { type Order, type Task, targetOf } from "./task.ts";

/** How long a cooldown, or somebody else's work, is waited for. */
const PATIENCE = 30 * MINUTE;
const PAUSE = 15 * SECOND;

/** What a task must have to itself. One that can change a count takes the pool, so that two cannot pass one bound. */
export function occupiedBy(config: FleetConfig, order: Order): string[] {
  if (!("instance" in order)) return [poolKey(order.pool)];
  const counts = order.action !== "snapshot" && !poolNamed(config, order.pool)?.named;
  return counts ? [poolKey(order.pool), order.instance] : [order.instance];
}

/** Does a task as a background job of the controller, once it may. Gives what `perform` says. */
export async function attempt(runtime: Runtime, task: Task, signal: AbortSignal): Promise<string> {
  const { background, memory } = runtime;
  const { clock } = runtime.world;
  const deadline = clock.now() + PATIENCE;
  for (;;) {
    await ownTurnEnded(runtime, task, signal);
    await assertStillGranted(runtime, task);
    const occupies = occupiedBy(runtime.world.config, task.order);
    const taken = occupies.some((key) => background.taken(key));
    try {
      signal.throwIfAborted();
      if (taken)
        throw new CreelError("locked", `The controller is busy with ${targetOf(task.order)}.`, {
          hint: "Ask again later.",
        });
      let said = "";
      await runtime.send(
        {
          key: `task:${task.id}`,
          occupies,
          longestPause: 0,
          async run(op, consent) {
            said = await perform(op, consent, memory, task);
          },
        },
        { actor: task.asker.name, purpose: task.order.action, signal },
      );
      return said;
    } catch (error) {
      if (!(gaveWay(error) || hasCode(error, "cooldown")) || clock.now() >= deadline) throw error;
    }
    await clock.sleep(taken ? SECOND : PAUSE, signal);
  }
}

async function assertStillGranted({ world }: Runtime, { asker, order, approvedBy }: Task): Promise<void> {
  const refusal = (message: string) => new CreelError("not_granted", message, { hint: "Ask again." });
  if (!(await new Tokens(world).list()).some(({ name }) => name === asker.name)) {
    throw refusal(`The token of ${asker.name} was revoked before the task began.`);
  }
  if (needsApproval(world.config, asker, order) && !approvedBy) {
    throw refusal(`${asker.name} now needs approval to ${order.action} in pool ${order.pool}.`);
  }
}

/** An agent asks in the middle of a turn. If the task may take that agent down, the turn goes first, or the task fails. */
async function ownTurnEnded(runtime: Runtime, { asker, order }: Task, signal: AbortSignal): Promise<void> {
  if (asker.kind !== "instance" || asker.pool !== order.pool) return;
  if (order.action !== "rollback" && !(order.action === "sleep" && order.instance === asker.name)) return;
  const { clock, config } = runtime.world;
  const timeout = selectPool(config, order.pool).deploy.drainTimeout;
  const ended = await poll({ clock, signal, every: SECOND, timeout }, async () => {
    const self = (await runtime.seen()).observation.instances.find(({ name }) => name === asker.name);
    if (!self || !isRunning(self)) return true;
    const work = runtime.world.connections.open(self, signal).then(({ gateway }) => gateway.activeWork(signal));
    // A gateway that cannot say is in no turn.
    return (await work.catch(() => 0)) === 0;
  });
  if (ended) return;
  const message = `${asker.name} was still at work after ${duration(timeout)}, so nothing was changed.`;
  throw new CreelError("busy", message, { hint: "Ask again, and then end the turn." });
}
