import type { Pool } from "../config/types.ts";
import type { HostSetup, HostState } from "../host/host.ts";
import type { Manifest } from "../host/release.ts";
import type { Balancer, Server } from "../providers/provider.ts";
import { CreelError } from "../support/errors.ts";

export function hostSetup(pool: Pool, server: Server, balancer: Balancer | undefined): HostSetup {
  const { loadBalancer, hosts, setup, npmRegistry } = pool;
  // Without a private network the balancer can only use the public address, which needs the user's word.
  const address = server.privateAddress ?? (loadBalancer?.allowPlainHttp ? server.ssh?.address : undefined);
  const trustedProxies = [...new Set([...(balancer?.proxyAddresses ?? []), ...(loadBalancer?.trustedProxies ?? [])])];
  return {
    openclaw: pool.openclaw.version,
    exposure: loadBalancer && address !== undefined ? { address, trustedProxies: trustedProxies.sort() } : undefined,
    owned: hosts.length === 0,
    commands: setup,
    registry: npmRegistry,
  };
}

export function sameExposure(a: HostSetup["exposure"], b: HostSetup["exposure"]): boolean {
  return a?.address === b?.address && a?.trustedProxies.toSorted().join() === b?.trustedProxies.toSorted().join();
}

/** Whether the gateway that runs now, if any, cannot serve this release as it is. */
export function needsRestart({ service, launched }: HostState, { runtime }: Pick<Manifest, "runtime">): boolean {
  return service !== "running" || launched?.runtime !== runtime;
}

export function currentManifest({ name }: { name: string }, { current }: HostState): Manifest {
  if (current) return current.manifest;
  throw new CreelError("no_release", `${name} has no release.`, { hint: "Run `creel up`." });
}
