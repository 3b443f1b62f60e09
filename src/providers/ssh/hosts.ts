import type { Pool } from "../../config/types.ts";
import type { SshTarget } from "../../host/host.ts";
import { Label, ownership } from "../labels.ts";
import type { Server } from "../provider.ts";
import { routeTo, type SshFiles } from "./routes.ts";

export interface Listed {
  server: Server & { ssh: SshTarget };
  /** Its RakSmart service id. */
  service: string | undefined;
  /** About how the SSH config applies to it. */
  warning: string | undefined;
}

/** Listing a host in fleet.yaml is what makes it ours, so its labels are derived rather than stored. */
export function listedHosts(fleet: string, pools: Pool[], files: SshFiles): Promise<Listed[]> {
  const listed = pools.flatMap((pool) =>
    pool.hosts.map(async (host): Promise<Listed> => {
      const { endpoint, warning, trust } = await routeTo(host, files);
      const privilege = endpoint.user === "root" ? "root" : (host.written.sudo ?? true) ? "sudo" : "none";
      return {
        service: host.raksmartService,
        warning,
        server: {
          id: host.instance,
          name: host.instance,
          status: "running",
          // A host has no plan, so `provider.prices` knows it by its pool.
          plan: pool.name,
          region: "external",
          labels: { ...ownership(fleet), [Label.pool]: pool.name, [Label.instance]: host.instance },
          createdAt: 0,
          ssh: { ...endpoint, privilege, trust, gatewayPort: host.gatewayPort },
          privateAddress: undefined,
        },
      };
    }),
  );
  return Promise.all(listed);
}
