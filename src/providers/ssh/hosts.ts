import type { Pool, SshHost } from "../../config/types.ts";
import type { SshTarget } from "../../host/host.ts";
import { Label, ownership } from "../labels.ts";
import type { Server } from "../provider.ts";

export interface Listed {
  server: Server & { ssh: SshTarget };
  /** Its RakSmart service id. */
  service: string | undefined;
}

/** Listing a host in fleet.yaml is what makes it ours, so its labels are derived rather than stored. */
export function listedHosts(fleet: string, pools: Pool[], knownHosts: string[]): Listed[] {
  return pools.flatMap((pool) =>
    pool.hosts.map((host) => ({
      service: host.raksmartService,
      server: {
        id: host.instance,
        name: host.instance,
        status: "running",
        // A host has no plan, so `provider.prices` knows it by its pool.
        plan: pool.name,
        region: "external",
        labels: { ...ownership(fleet), [Label.pool]: pool.name, [Label.instance]: host.instance },
        createdAt: 0,
        ssh: targetOf(host, knownHosts),
        privateAddress: undefined,
      },
    })),
  );
}

function targetOf({ address, port, user, sudo, jump, gatewayPort }: SshHost, knownHosts: string[]): SshTarget {
  const privilege = user === "root" ? "root" : sudo ? "sudo" : "none";
  return { address, port, user, privilege, jump, trust: { knownHosts }, gatewayPort };
}
