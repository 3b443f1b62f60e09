import { GATEWAY_PORT } from "../../openclaw/gateway.ts";
import { CreelError } from "../../support/errors.ts";
import type { Server } from "../provider.ts";
import type { Project } from "./project.ts";
import type { Wire } from "./wire.ts";

export type WireServer = Wire<"servers">;

function statusOf({ status, locked }: WireServer): Server["status"] {
  if (status === "initializing") return "building";
  if (status === "running") return "running";
  // A server is also off for a moment inside a creation, a resize or a rebuild.
  if (status === "off") return locked ? "busy" : "stopped";
  return status === "unknown" ? "failed" : "busy";
}

export function toServer(wire: WireServer): Server {
  const { ipv4, ipv6 } = wire.public_net;
  // Hetzner's images take the first address of their /64.
  const address = ipv4?.ip ?? ipv6?.ip.replace(/\/64$/, "1");
  return {
    id: String(wire.id),
    name: wire.name,
    status: statusOf(wire),
    plan: wire.server_type.name,
    region: wire.location.name,
    labels: wire.labels,
    createdAt: wire.created,
    ssh: address ? { address, port: 22, user: "root", privilege: "root", gatewayPort: GATEWAY_PORT } : undefined,
    privateAddress: wire.private_net[0]?.ip,
  };
}

const isSettled = (wire: WireServer) => !["building", "busy"].includes(statusOf(wire));

export async function settle(
  { owned }: Project,
  { id }: { id: string | number },
  signal: AbortSignal,
): Promise<WireServer | undefined> {
  const wire = await owned.servers.until(id, isSettled, { signal });
  if (wire && !isSettled(wire)) throw stuck(wire, "running or off");
  return wire;
}

export function stuck({ name, status }: WireServer, expected: string): CreelError {
  return new CreelError("provider_timeout", `${name} should be ${expected} by now, but Hetzner says it is ${status}.`, {
    hint: "Look at the server in the Hetzner console, then run the command again.",
  });
}

/** Gives `work` the server to itself, settled, freshly read and known to be ours. */
export function withServer<T>(
  project: Project,
  server: Server,
  signal: AbortSignal,
  work: (wire: WireServer) => Promise<T>,
): Promise<T> {
  return project.writer.inTurn(`servers/${server.id}`, signal, async () =>
    work((await settle(project, server, signal)) ?? project.owned.servers.gone(server.name)),
  );
}

/** Runs one of a server's actions, and gives the server after it. Its history shows whether a lost request arrived. */
export async function command(
  project: Project,
  wire: WireServer,
  { verb, body, recorded }: { verb: string; body?: unknown; recorded: RegExp },
  signal: AbortSignal,
): Promise<WireServer> {
  const { actions, writer, owned } = project;
  const before = (await actions.latest(wire.id, signal))[0]?.id ?? 0;
  await writer.act({ subject: wire.name, path: `/servers/${wire.id}/actions/${verb}`, body, signal }, async () => {
    const since = (await actions.latest(wire.id, signal)).filter(({ id }) => id > before);
    return since.some((action) => recorded.test(action.command)) && since;
  });
  return (await settle(project, wire, signal)) ?? owned.servers.gone(wire.name);
}
