import type { Pool } from "../config/types.ts";
import { type InstanceState, isRunning } from "../model/instance.ts";
import { limitsFor, sameLimits } from "../policy/spend.ts";
import type { InstanceSpec } from "./spec.ts";
import { BY_HAND, type Step } from "./step.ts";

/** The step that gives an instance the pause that its spec asks for, and its host the limits that follow from that. */
export function spendingSteps(
  instance: InstanceState,
  { spending, reason = BY_HAND }: InstanceSpec,
  { pool, timezone }: { pool: Pool | undefined; timezone: string },
): Step[] {
  const { name: target, marks } = instance;
  if (spending?.state === "paused" && (spending.until !== marks.paused || spending.stopsGateway)) {
    return [{ action: "pause", target, reason, until: spending.until, stopsGateway: spending.stopsGateway }];
  }
  if (spending?.state === "resumed" && (marks.paused !== undefined || spending.grant)) {
    return [{ action: "resume", target, reason, grant: spending.grant }];
  }
  // One that is on its way into service gets its limits on the way.
  if (!pool || !isRunning(instance) || instance.phase === "provisioning" || instance.phase === "waking") return [];
  if (sameLimits(instance.host.modelLimits, limitsFor(pool.modelBudget, marks, timezone))) return [];
  return [{ action: "limit", target, reason: "its host's model limits are out of date" }];
}
