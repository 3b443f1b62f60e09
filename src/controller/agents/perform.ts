import type { Operation } from "../../context/operation.ts";
import { execute } from "../../engine/execute.ts";
import { lockAndObserve } from "../../engine/lock.ts";
import type { Observation } from "../../model/observation.ts";
import { poolRelease } from "../../model/releases.ts";
import { declared, selectInstance, selectPool } from "../../model/select.ts";
import { rollback } from "../../operations/rollback.ts";
import { scale } from "../../operations/scale.ts";
import { sleepInstances, wakeInstances } from "../../operations/sleep.ts";
import type { Consent, Step } from "../../plan/step.ts";
import { afterChange } from "../../policy/autoscale.ts";
import { usageError } from "../../support/errors.ts";
import { cooldownKey, type SavedState } from "../saved-state.ts";
import { previewOrder, snapshotsKept } from "./guardrails.ts";
import type { Task } from "./task.ts";

/** Does a task, and says how it left things. Doing it again after an interruption comes to the same. */
export async function perform(op: Operation, consent: Consent, memory: SavedState, task: Task): Promise<string> {
  const { id, order, approvedBy } = task;
  const { pool } = order;
  if (order.action === "rollback") {
    const current = poolRelease(await lockAndObserve(op, { pools: [pool] }), pool)?.release;
    if (current !== order.from && current !== order.release) {
      const message = `Pool ${pool} has moved from release ${order.from} to ${current} since this was asked for.`;
      throw usageError("release_moved", message, "Look at it again, and ask again if it is still needed.");
    }
    const { changes, warnings } = await rollback(op, keepingMemory(consent), { pool, release: order.release });
    return [
      `Pool ${pool} ${changes.length > 0 ? "is back" : "was already"} on release ${order.release}.`,
      ...warnings,
    ].join(" ");
  }

  const reason = `task ${id}${approvedBy ? `, approved by ${approvedBy}` : ""}: ${task.reason}`;
  const instances = "instance" in order ? [order.instance] : undefined;
  const found = await lockAndObserve(op, { pools: [pool], instances, changesPresence: true });
  const preview = await previewOrder(op, found, task, op.signal);
  if (order.action === "snapshot") return snapshot(op, consent, found, { task, word: order.instance, reason });

  const idle = preview.changes.length === 0;
  const options = { reason };
  try {
    if (order.action === "scale") {
      const { awake, warnings } = await scale(op, consent, pool, order.count, options);
      return [`Pool ${pool} has ${awake} awake.`, ...warnings].join(" ");
    }
    const sleeps = order.action === "sleep";
    if (!idle) await (sleeps ? sleepInstances : wakeInstances)(op, consent, [order.instance], options);
    return `${order.instance} ${idle ? "was already" : "is now"} ${sleeps ? "asleep" : "awake"}.`;
  } finally {
    // The autoscaler would start the cooldown at its next look, which the next task could come before.
    if (!idle && selectPool(op.config, pool).autoscale)
      await memory.write(cooldownKey(pool), afterChange(op.clock.now()));
  }
}

/** Whoever asked for a task, or approved it, was not shown this. */
function keepingMemory(consent: Consent): Consent {
  return async (proposal) => {
    const grave = proposal.changes.find((change) => "setsDataAside" in change && change.setsDataAside);
    if (!grave) return consent(proposal);
    const message = `That release has an older OpenClaw, so going back would set the memory of ${grave.target} aside.`;
    throw usageError("sets_data_aside", message, "An operator can do it with `creel rollback`.");
  };
}

async function snapshot(
  op: Operation,
  consent: Consent,
  found: Observation,
  { task, word, reason }: { task: Task; word: string; reason: string },
): Promise<string> {
  const { name: target, pool } = declared(op, selectInstance(found.instances, word));
  const kind = task.asker.kind === "operator" ? "manual" : "agent";
  const name = `${target}-${kind}-${task.id}`;
  const take = async () => {
    const step: Step = {
      action: "snapshot",
      target,
      kind,
      name,
      reason,
      ...(kind === "agent" && { keep: snapshotsKept(pool) }),
    };
    return (
      await execute(op, consent, { scope: { listing: found, instances: [target] }, edit: () => ({ tasks: [step] }) })
    ).snapshots[0];
  };
  const earlier = found.snapshots.find((taken) => taken.name === name && taken.status !== "failed");
  const caveat = earlier?.status === "pending" ? ", which the provider is still writing" : "";
  return `${target} has snapshot ${name} (${(earlier ?? (await take()))?.id})${caveat}.`;
}
