import { hopsOf } from "../../host/host.ts";
import { trustedKeys } from "../../host/ssh/known-hosts.ts";
import { count, list } from "../../support/words.ts";
import { findingOf } from "../finding.ts";
import type { Finding } from "../provider.ts";
import type { Listed } from "./hosts.ts";
import type { Services } from "./raksmart-v2.ts";

export function checkRoutes(hosts: Listed[]): Finding[] {
  return hosts.flatMap(({ warning }) => (warning ? [{ level: "warning", message: warning }] : []));
}

export async function checkHostKeys(hosts: Listed[], knownHosts: string[]): Promise<Finding> {
  const unknown = new Set<string>();
  for (const { ssh } of hosts.map(({ server }) => server)) {
    for (const place of hopsOf(ssh).reverse()) {
      if ((await trustedKeys(ssh.trust, place)).length === 0) unknown.add(`${place.address}:${place.port}`);
    }
  }
  if (unknown.size === 0)
    return { level: "ok", message: `Host keys are on record for ${count(hosts.length, "host")}.` };
  return {
    level: "error",
    message: `No host key is on record for ${list([...unknown])}.`,
    hint: `Add the keys to ${knownHosts[0]}, for example by connecting once with ssh and checking the fingerprint.`,
  };
}

export async function checkServices(hosts: Listed[], services: () => Services, signal: AbortSignal): Promise<Finding> {
  try {
    const ids = await services().ids(signal);
    const strays = hosts.filter(({ service }) => service !== undefined && !ids.includes(service));
    if (strays.length === 0) return { level: "ok", message: "RakSmart accepts the key and knows every service." };
    return {
      level: "error",
      message: `RakSmart lists no service ${list(strays.map(({ service, server }) => `${service} (${server.name})`))}.`,
      hint: "Correct raksmartService, or use a key of the account that has the server.",
    };
  } catch (error) {
    return findingOf(error);
  }
}
