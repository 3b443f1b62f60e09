import type { FleetConfig } from "../config/types.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { type Change, only } from "./change.ts";
import { firstToWake } from "./headcount.ts";
import { lostItsToken, membersOf, type Observation, poolToken, sharesToken } from "./observation.ts";

/**
 * Adds a wake where an instance is to come up with no gateway token, while only sleepers have the one that its pool
 * shares. It would otherwise make a new one, and lock out every client.
 */
export function wakingTokenHolders(
  config: FleetConfig,
  observation: Observation,
  changes: readonly Change[],
): Change[] {
  const wakes = config.pools.flatMap((pool): Change[] => {
    if (!sharesToken(pool) || GATEWAY_TOKEN in pool.secrets || poolToken(observation, pool)) return [];
    const members = membersOf(observation, pool.name);
    const rising = members.filter(({ name }) => only(changes, "wake", "start").some(({ target }) => target === name));
    const needy = rising[0]?.name ?? only(changes, "create").find((change) => change.pool === pool.name)?.target;
    if (needy === undefined || !rising.every(lostItsToken)) return [];
    const removed = only(changes, "remove").map(({ target }) => target);
    const holders = members.filter((member) => !lostItsToken(member) && !removed.includes(member.name));
    const reason = `${needy} needs the gateway token that it has`;
    return firstToWake(holders, 1).map(({ name, server }) => ({
      action: "wake",
      target: name,
      reason,
      createsServer: !server,
    }));
  });
  const overtaken = ({ action, target }: Change) => action === "defer" && wakes.some((wake) => wake.target === target);
  return [...wakes, ...changes.filter((change) => !overtaken(change))];
}
