// A pool's shared gateway token is kept only on its hosts. An instance that came up without it, while none of those
// runs, would make a new one and lock out every client.
import type { FleetConfig } from "../config/types.ts";
import { firstToWake } from "../model/headcount.ts";
import type { InstanceState } from "../model/instance.ts";
import { membersOf, type Observation } from "../model/observation.ts";
import { lacksToken, poolToken, sharesToken } from "../model/secrets.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { CreelError, usageError } from "../support/errors.ts";
import { only, type Step } from "./step.ts";

/** The sleepers to wake because these steps need the token that they have. */
export function tokenHoldersToWake(
  config: FleetConfig,
  observation: Observation,
  steps: readonly Step[],
): { holder: InstanceState; needy: string }[] {
  return tokenNeeds(config, observation, steps).flatMap(({ needy, holders }) =>
    firstToWake(holders, 1).map((holder) => ({ holder, needy })),
  );
}

/** A server that a person has stopped is not started for its token, and one that does not answer cannot give it. */
export function tokenRefusals(config: FleetConfig, observation: Observation, steps: readonly Step[]): CreelError[] {
  return tokenNeeds(config, observation, steps).flatMap(({ needy, holders }) => {
    const needs = `${needy} needs its pool's gateway token, which is on the`;
    const stopped = holders.find(({ phase }) => phase === "stopped");
    if (stopped) {
      const hint = `Run \`creel server start --server ${stopped.name}\` first.`;
      return usageError("token_missing", `${needs} stopped server of ${stopped.name}.`, hint);
    }
    const silent = holders.find(({ phase, marks }) => (phase === "unreachable" || phase === "busy") && marks.hostKey);
    const hint = `Bring that host back or, to give the pool a new token, run \`creel server delete --server ${silent?.name}\`.`;
    return silent
      ? new CreelError("token_missing", `${needs} host of ${silent.name}, which does not answer.`, { hint })
      : [];
  });
}

/** For each pool in which nothing that runs or comes up has the token: one that needs it, and those that may have it. */
function tokenNeeds(
  config: FleetConfig,
  observation: Observation,
  steps: readonly Step[],
): { needy: string; holders: InstanceState[] }[] {
  const targets = (...actions: Step["action"][]) => new Set(only(steps, ...actions).map(({ target }) => target));
  const [started, removed] = [targets("wake", "start", "provision"), targets("remove")];
  return config.pools.flatMap((pool) => {
    if (!sharesToken(pool) || GATEWAY_TOKEN in pool.secrets || poolToken(observation, pool)) return [];
    const members = membersOf(observation, pool.name).filter(({ name }) => !removed.has(name));
    const rising = members.filter(({ name }) => started.has(name));
    const needy = rising[0]?.name ?? only(steps, "create").find((change) => change.pool === pool.name)?.target;
    if (needy === undefined || !rising.every(lacksToken)) return [];
    return { needy, holders: members.filter((member) => !lacksToken(member)) };
  });
}
