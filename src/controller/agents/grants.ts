import type { FleetConfig } from "../../config/types.ts";
import { decideAccess, type Principal, permissionsOf, type Refusal } from "../../policy/access.ts";
import { SECOND } from "../../support/clock.ts";
import { list } from "../../support/words.ts";
import { HttpError } from "../http/errors.ts";
import type { Asker, Order } from "./task.ts";

const REFUSALS = {
  "not-granted": [403, "not_granted"],
  "rate-limit": [429, "rate_limited"],
  bounds: [409, "out_of_bounds"],
  cooldown: [429, "cooldown"],
} as const;

export function refusalError({ cause, reason, hint, retryAfterMs }: Refusal): HttpError {
  const [status, code] = REFUSALS[cause];
  const headers = retryAfterMs === undefined ? {} : { "retry-after": String(Math.ceil(retryAfterMs / SECOND)) };
  return new HttpError(status, code, reason, hint, headers);
}

/** Throws `not_granted` if no approval would do either. */
export function needsApproval({ access }: FleetConfig, asker: Asker, order: Pick<Order, "action" | "pool">): boolean {
  if (asker.kind === "operator") return false;
  const decision = decideAccess(access, asker, order);
  if (decision.action === "refuse") throw refusalError(decision);
  return decision.action === "await-approval";
}

/** A read cannot wait for approval, so a grant that asks for one gives none. */
export function mayRead({ access }: FleetConfig, agent: Principal, pool: string): boolean {
  return decideAccess(access, agent, { action: "read", pool }).action === "allow";
}

/** What an agent may do, as sentences for it to read. */
export function mayDo({ access }: FleetConfig, agent: Principal): string[] {
  const usable = permissionsOf(access, agent).filter(({ action, approval }) => action !== "read" || !approval);
  const groups = Map.groupBy(
    usable,
    ({ pool, approval }) => `in pool ${pool}${approval ? " once a person approves" : ""}`,
  );
  const sentences = [...groups].map(
    ([where, held]) => `${agent.name} may ${list(held.map(({ action }) => action))} ${where}.`,
  );
  return sentences.length > 0 ? sentences : [`${agent.name} may do nothing.`];
}
