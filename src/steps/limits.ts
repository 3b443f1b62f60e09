import { lockedHost, type Operation } from "../context/operation.ts";
import type { HostState } from "../host/host.ts";
import type { Instance } from "../model/instance.ts";
import { type Marks, marksOf } from "../model/labels.ts";
import { isPaused } from "../model/usage.ts";
import { limitsFor, sameLimits } from "../policy/spend.ts";

/** Gives a host the model limits that its labels and `fleet.yaml` call for. The agent can edit them, and not those. */
export async function writeLimits(op: Operation, instance: Instance, marks: Marks): Promise<void> {
  const limits = limitsFor(instance.pool.modelBudget, marks, op.config.timezone);
  await (await lockedHost(op, instance)).writeModelLimits(limits, op.signal);
}

/** The same for a host that may have them already. A provider's list can lag, so the labels are read anew. */
export async function mendLimits(op: Operation, instance: Instance, { modelLimits }: HostState): Promise<void> {
  const { pool, server } = instance;
  if (!modelLimits && !limitsFor(pool.modelBudget, marksOf(server), op.config.timezone)) return;
  const marks = marksOf((await op.provider.lifecycle?.read(server, op.signal)) ?? server);
  if (!sameLimits(modelLimits, limitsFor(pool.modelBudget, marks, op.config.timezone)))
    await writeLimits(op, instance, marks);
}

/** Whether Creel must start no turn there. The labels may be from before a `resume`, so the host has to agree. */
export async function isKeptFromModel(op: Operation, instance: Instance): Promise<boolean> {
  if (!isPaused(marksOf(instance.server), op.clock.now())) return false;
  const { modelLimits } = await (await lockedHost(op, instance)).inspect(op.signal);
  return (modelLimits?.pausedUntil ?? 0) > op.clock.now();
}
