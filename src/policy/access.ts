import type { Access, AccessAction, Grant, Pool } from "../config/types.ts";
import { MINUTE } from "../support/clock.ts";
import { count, duration, list } from "../support/words.ts";
import { type AutoscaleMemory, cooldownLeft } from "./autoscale.ts";

/** One of the fleet's instances, or an outside caller by its token's name. Neither can pass for the other. */
export type Principal = { kind: "instance"; name: string; pool: string } | { kind: "token"; name: string };

export interface Permission {
  pool: string;
  action: AccessAction;
  approval: boolean;
}

/** `reason` is a sentence that says why, and `hint` one that says what the caller may do. */
export interface Refusal {
  action: "refuse";
  cause: "not-granted" | "rate-limit" | "bounds" | "cooldown";
  reason: string;
  hint: string;
  /** Set when the same request may succeed later. */
  retryAfterMs?: number;
}

export type AccessDecision = { action: "allow" | "await-approval"; reason: string } | Refusal;

/** All that a caller may do. Grants add up, so one that needs no approval outweighs one that does. */
export function permissionsOf({ grants }: Access, caller: Principal): Permission[] {
  const own = caller.kind === "instance" ? [caller.pool] : [];
  const granted = grants
    .filter((grant) => covers(grant, caller))
    .flatMap(({ pools = own, actions, approval }) =>
      pools.flatMap((pool) => actions.map((action) => ({ pool, action, approval }))),
    );
  const all = [...own.map((pool): Permission => ({ pool, action: "read", approval: false })), ...granted];
  const alike = Map.groupBy(all, ({ pool, action }) => `${action} ${pool}`);
  return [...alike.values()].flatMap((same) => same.find(({ approval }) => !approval) ?? same.slice(0, 1));
}

function covers({ to }: Grant, caller: Principal): boolean {
  if (caller.kind === "token") return to.tokens.includes(caller.name);
  return to.instances.includes(caller.name) || to.pools.includes(caller.pool);
}

export function decideAccess(
  access: Access,
  caller: Principal,
  request: { action: AccessAction; pool: string },
): AccessDecision {
  const permissions = permissionsOf(access, caller);
  const found = permissions.find(({ action, pool }) => action === request.action && pool === request.pool);
  const what = `${request.action} in pool ${request.pool}`;
  if (found?.approval)
    return { action: "await-approval", reason: `${caller.name} may ${what} once a person approves.` };
  if (found) return { action: "allow", reason: `${caller.name} may ${what}.` };
  const hint = `${describe(permissions)} An operator can grant more under access in fleet.yaml.`;
  return { action: "refuse", cause: "not-granted", reason: `No grant lets ${caller.name} ${what}.`, hint };
}

function describe(permissions: readonly Permission[]): string {
  const byPool = [...Map.groupBy(permissions, ({ pool }) => pool)].map(([pool, held]) => {
    const actions = held.map(({ action, approval }) => (approval ? `${action} (with approval)` : action));
    return `${list(actions)} in pool ${pool}`;
  });
  return byPool.length > 0 ? `It may ${byPool.join("; ")}.` : "It may do nothing.";
}

/**
 * `recent` is when this caller's admitted requests came, oldest first, and the result has the list to keep.
 * A refused request is not in it, so a caller that keeps trying gets in again.
 */
export function decideRate(
  { requestsPerMinute }: Access,
  before: readonly number[],
  now: number,
): ({ action: "allow"; reason: string } | Refusal) & { recent: number[] } {
  const recent = before.filter((at) => at > now - MINUTE);
  const limit = `${count(requestsPerMinute, "request")} a minute`;
  const blocking = recent.at(-requestsPerMinute);
  if (blocking === undefined) return { action: "allow", reason: `It is within ${limit}.`, recent: [...recent, now] };
  return { ...notYet("rate-limit", `Each caller may make ${limit}.`, blocking + MINUTE - now), recent };
}

/** The awake counts that a caller may ask for. Without autoscale, a pool cannot outgrow what is declared. */
export function scaleBounds({ autoscale, instances }: Pool): { min: number; max: number } {
  return { min: autoscale?.min ?? Math.min(1, instances.length), max: autoscale?.max ?? instances.length };
}

/** Why a caller may not set this count, whatever it was granted. */
export function scaleRefusal(pool: Pool, wanted: number, memory: AutoscaleMemory, now: number): Refusal | undefined {
  const { name, autoscale } = pool;
  const { min, max } = scaleBounds(pool);
  if (!Number.isInteger(wanted) || wanted < min || wanted > max) {
    const reason = `Pool ${name} may not be scaled to ${wanted}.`;
    return { action: "refuse", cause: "bounds", reason, hint: `Ask for a count from ${min} to ${max}.` };
  }
  const left = autoscale ? cooldownLeft(autoscale, memory, now) : 0;
  return left > 0 ? notYet("cooldown", `The count of pool ${name} has just changed.`, left) : undefined;
}

function notYet(cause: Refusal["cause"], reason: string, retryAfterMs: number): Refusal {
  return { action: "refuse", cause, reason, hint: `Try again in ${duration(retryAfterMs)}.`, retryAfterMs };
}
