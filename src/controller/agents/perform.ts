import type { Consent } from "../../fleet/change.ts";
import { poolRelease } from "../../fleet/observation.ts";
import { sleepInstances, wakeInstances } from "../../fleet/rest.ts";
import { rollback } from "../../fleet/rollback.ts";
import { scale } from "../../fleet/scale.ts";
import { declared, selectInstance, selectPool } from "../../fleet/select.ts";
import { type Survey, survey } from "../../fleet/survey.ts";
import { afterChange } from "../../policy/autoscale.ts";
import { type Operation, tidying } from "../../rollout/operation.ts";
import { pruneSnapshots, takeSnapshot } from "../../rollout/snapshots.ts";
import { usageError } from "../../support/errors.ts";
import { backUpBeforeSleep } from "../jobs/copies.ts";
import { cooldownKey, type Memory } from "../memory.ts";
import { foresee, snapshotsKept } from "./guardrails.ts";
import type { Task } from "./task.ts";

/** Does a task, and says how it left things. Doing it again after an interruption comes to the same. */
export async function perform(op: Operation, consent: Consent, memory: Memory, task: Task): Promise<string> {
  const { id, order, approvedBy } = task;
  const { pool } = order;
  if (order.action === "rollback") {
    const current = poolRelease(await survey(op, { pools: [pool] }), pool)?.release;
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
  const found = await survey(op, { pools: [pool], instances: "instance" in order ? [order.instance] : undefined });
  const foreseen = await foresee(op, found, task, op.signal);
  if (order.action === "snapshot") {
    await consent(foreseen);
    return snapshot(op, found, task, order.instance, reason);
  }

  const idle = foreseen.changes.length === 0;
  const options = { reason, beforeSleep: backUpBeforeSleep };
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

async function snapshot(op: Operation, found: Survey, task: Task, word: string, reason: string): Promise<string> {
  const instance = declared(op, selectInstance(found.instances, word));
  const kind = task.asker.kind === "operator" ? "manual" : "agent";
  const name = `${instance.name}-${kind}-${task.id}`;
  const earlier = found.snapshots.find((taken) => taken.name === name && taken.status !== "failed");
  const { id } = earlier ?? (await takeSnapshot(op, instance, { kind, name, reason }));
  await tidying(op, instance.name, "prune old snapshots", () =>
    pruneSnapshots(op, [instance.name], { kinds: ["agent"], keep: snapshotsKept(instance.pool), inUse: [] }),
  );
  const caveat = earlier?.status === "pending" ? ", which the provider is still writing" : "";
  return `${instance.name} has snapshot ${name} (${id})${caveat}.`;
}
