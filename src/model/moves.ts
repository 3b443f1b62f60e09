// During a move an instance has two servers. One label on the old one says which of them is the instance.
import type { Server } from "../providers/provider.ts";
import { marksOf } from "./labels.ts";

export function takesPartInMove(server: Server): boolean {
  const { replaces, movedTo } = marksOf(server);
  return replaces !== undefined || movedTo !== undefined;
}

/** Whether a move has left this server. It is never the instance again. */
export function isVacated(server: Server): boolean {
  return marksOf(server).movedTo !== undefined;
}

/** Whether a move has built this server and not switched to it. It holds nothing but a copy. */
export function isIncoming(server: Server, servers: readonly Server[]): boolean {
  const { replaces } = marksOf(server);
  return replaces !== undefined && !servers.some((old) => old.id === replaces && marksOf(old).movedTo === server.id);
}
