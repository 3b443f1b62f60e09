import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { WrittenEndpoint } from "../../config/schema/host.ts";
import type { Env, SshHost } from "../../config/types.ts";
import { hopsOf, type SshEndpoint } from "../../host/host.ts";
import { trustedKeys } from "../../host/ssh/known-hosts.ts";
import { messageOf } from "../../support/errors.ts";
import { type Route, SshConfig } from "./ssh-config.ts";

export interface SshFiles {
  config: SshConfig | undefined;
  knownHosts: string[];
  /** Whether the config's own `UserKnownHostsFile`s count too. */
  trustsConfig: boolean;
}

/** The files that `ssh` would read, unless the fleet file names others. */
export function usualSshFiles(
  env: Env,
  chosen: { knownHosts?: string | undefined; sshConfig?: boolean | undefined } = {},
): SshFiles {
  const config = chosen.sshConfig !== false && env.HOME ? new SshConfig(env.HOME, env) : undefined;
  return {
    config: config && existsSync(config.file) ? config : undefined,
    knownHosts: chosen.knownHosts
      ? [chosen.knownHosts]
      : [join(env.HOME ?? homedir(), ".ssh", "known_hosts"), "/etc/ssh/ssh_known_hosts"],
    trustsConfig: !chosen.knownHosts,
  };
}

interface ChosenRoute {
  endpoint: SshEndpoint;
  trust: { knownHosts: string[] };
  warning?: string | undefined;
}

/**
 * The way to a listed host: what fleet.yaml says, and the SSH config for the rest. A host whose key is on record just as
 * fleet.yaml writes it may be running an agent already, so the config never leads from there to another machine.
 */
export async function routeTo(host: SshHost, { config, knownHosts, trustsConfig }: SshFiles): Promise<ChosenRoute> {
  const { address, port, user, jump, written } = host;
  const plain = { endpoint: { address, port, user, jump }, trust: { knownHosts } };
  if (!config) return plain;
  const keysOf = (place: SshEndpoint, trust = plain.trust) => trustedKeys(trust, place);
  const ignoring = (why: string) => ({
    ...plain,
    warning: `${config.file} is not used for ${written.address}: ${why}.`,
  });

  /** An alias means all that it does to `ssh`. Any other host logs in as root, unless it has a `User` of its own. */
  const follow = async (as: WrittenEndpoint, literal: SshEndpoint, direct: boolean): Promise<Route> => {
    const route = await config.route(as, { direct });
    const isAlias = !samePlace(route.endpoint, literal) && (await keysOf(literal)).length === 0;
    if (as.user || isAlias) return route;
    return config.route({ ...as, user: await config.ownUser(as, literal.user) }, { direct });
  };

  let route: Route;
  try {
    route = await follow(written, plain.endpoint, jump !== undefined);
    if (jump && written.jump) {
      const via = await follow(written.jump, jump, false);
      route = {
        endpoint: { ...route.endpoint, jump: via.endpoint },
        knownHosts: [...route.knownHosts, ...via.knownHosts],
      };
    }
  } catch (error) {
    return ignoring(`${messageOf(error)}. If Creel should not read it, set provider.sshConfig to false`);
  }

  const trust = { knownHosts: [...new Set([...knownHosts, ...(trustsConfig ? route.knownHosts : [])])] };
  const followed = { endpoint: route.endpoint, trust };
  const before = await keysOf(plain.endpoint);
  if (before.length === 0 || (jump && (await keysOf(jump)).length === 0)) return followed;
  const hops = hopsOf(route.endpoint);
  const after = await Promise.all(hops.map((hop) => keysOf(hop, trust)));
  const [own, theirs] = [placeOf(plain.endpoint), placeOf(route.endpoint)];
  const cure = `Write the address that you mean in fleet.yaml, or remove the key of ${own} with ssh-keygen -R`;
  const stranger = hops.find((_, index) => after[index]?.length === 0);
  if (stranger)
    return ignoring(`it leads to ${placeOf(stranger)}, whose host key is not on record, and ${own} has one`);
  if (!after[0]?.some((key) => before.includes(key)))
    return ignoring(`it leads to ${theirs}, which is another machine than ${own}. ${cure}`);
  if (own === theirs) return followed;
  return {
    ...followed,
    warning: `${config.file} leads from ${own} to ${theirs}, which has the same host key. ${cure}.`,
  };
}

function placeOf({ address, port }: SshEndpoint): string {
  return `${address}:${port}`;
}

function samePlace(a: SshEndpoint, b: SshEndpoint): boolean {
  return placeOf(a) === placeOf(b);
}
