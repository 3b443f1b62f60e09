import type { Operation } from "../context/operation.ts";
import { neverContacted } from "../model/instance.ts";
import { need } from "../providers/capabilities.ts";
import type { Server } from "../providers/provider.ts";
import { CreelError } from "../support/errors.ts";

export async function deleteServer(op: Operation, name: string, server: Server): Promise<void> {
  op.report("step", name, "deleting the server");
  // It goes without a copy because it was empty, and that may have been before a person took minutes to agree.
  const now = neverContacted(server) && (await op.provider.servers(op.signal)).find(({ id }) => id === server.id);
  if (now && !neverContacted(now)) throw startedMeanwhile(name);
  await op.connections.close(server);
  await need(op.provider, "lifecycle").delete(server, op.signal);
}

export function startedMeanwhile(name: string): CreelError {
  return new CreelError("overtaken", `${name} keeps its disk, because something else has started it meanwhile.`, {
    hint: "See `creel history`, and run the command again.",
  });
}
