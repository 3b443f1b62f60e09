import { parseDocument } from "yaml";
import { host as hostSchema } from "../../config/schema/host.ts";
import type { Pool, SshHost } from "../../config/types.ts";
import type { SshTarget } from "../../host/host.ts";
import { usageError } from "../../support/errors.ts";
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
      const { ssh, warning } = await targetOf(host, files);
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
          ssh,
          privateAddress: undefined,
        },
      };
    }),
  );
  return Promise.all(listed);
}

export async function formerHost(server: Server, login: string, files: SshFiles): Promise<Server> {
  const parsed = hostSchema.safeParse(login.trim().startsWith("{") ? parseDocument(login).toJS() : login).data;
  if (!parsed) {
    const hint =
      "Write it as it stood in fleet.yaml: root@203.0.113.7:22, or '{ address: old, user: ops, sudo: false }'.";
    throw usageError("usage", `${JSON.stringify(login)} does not name a host.`, hint);
  }
  const { ssh } = await targetOf({ ...parsed, instance: server.name }, files);
  return { ...server, id: `${server.id}@${ssh.address}`, ssh };
}

async function targetOf(host: SshHost, files: SshFiles): Promise<{ ssh: SshTarget; warning: string | undefined }> {
  const { endpoint, warning, trust } = await routeTo(host, files);
  const privilege = endpoint.user === "root" ? "root" : (host.written.sudo ?? true) ? "sudo" : "none";
  return { ssh: { ...endpoint, privilege, trust, gatewayPort: host.gatewayPort }, warning };
}
