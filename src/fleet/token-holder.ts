// A pool's shared gateway token is kept only on its hosts. An instance that came up without it, while none of those
// runs, would make a new one and lock out every client.
import type { FleetConfig } from "../config/types.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { usageError } from "../support/errors.ts";
import { type Change, only } from "./change.ts";
import { firstToWake } from "./headcount.ts";
import { lostItsToken, membersOf, type Observation, type Observed, poolToken, sharesToken } from "./observation.ts";

/** Adds the wake of a sleeper that has the token, wherever these changes need it. */
export function wakingTokenHolders(
  config: FleetConfig,
  observation: Observation,
  changes: readonly Change[],
): Change[] {
  const wakes = tokenNeeds(config, observation, changes).flatMap(({ needy, holders }) => {
    const reason = `${needy} needs the gateway token that it has`;
    return firstToWake(holders, 1).map(
      ({ name, server }): Change => ({ action: "wake", target: name, reason, createsServer: !server }),
    );
  });
  const overtaken = ({ action, target }: Change) => action === "defer" && wakes.some((wake) => wake.target === target);
  return [...wakes, ...changes.filter((change) => !overtaken(change))];
}

/** A server that a person has stopped is not started for its token. */
export function assertTokenAtHand(config: FleetConfig, observation: Observation, changes: readonly Change[]): void {
  for (const { needy, holders } of tokenNeeds(config, observation, changes)) {
    const stopped = holders.find(({ state }) => state === "stopped");
    if (!stopped) continue;
    const message = `${needy} needs its pool's gateway token, which is on the stopped server of ${stopped.name}.`;
    throw usageError("token_missing", message, `Run \`creel server start --server ${stopped.name}\` first.`);
  }
}

/** For each pool in which nothing that runs or comes up has the token: one that needs it, and those that may have it. */
function tokenNeeds(
  config: FleetConfig,
  observation: Observation,
  changes: readonly Change[],
): { needy: string; holders: Observed[] }[] {
  const targets = (...actions: Change["action"][]) => new Set(only(changes, ...actions).map(({ target }) => target));
  const [started, removed] = [targets("wake", "start"), targets("remove")];
  return config.pools.flatMap((pool) => {
    if (!sharesToken(pool) || GATEWAY_TOKEN in pool.secrets || poolToken(observation, pool)) return [];
    const members = membersOf(observation, pool.name).filter(({ name }) => !removed.has(name));
    const rising = members.filter(({ name }) => started.has(name));
    const needy = rising[0]?.name ?? only(changes, "create").find((change) => change.pool === pool.name)?.target;
    if (needy === undefined || !rising.every(lostItsToken)) return [];
    return { needy, holders: members.filter((member) => !lostItsToken(member)) };
  });
}
