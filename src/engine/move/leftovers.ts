// The server that a move leaves over: the old one if it was committed, and the new one if not.
import { lockedHost, type Operation } from "../../context/operation.ts";
import { identify, neverContacted, type Placed } from "../../model/instance.ts";
import { labelsThroughSleep, marksOf } from "../../model/labels.ts";
import { isVacated } from "../../model/moves.ts";
import { need } from "../../providers/capabilities.ts";
import type { Server } from "../../providers/provider.ts";
import { deleteServer } from "../../steps/delete.ts";
import { markServer } from "../../steps/labels.ts";
import { CreelError } from "../../support/errors.ts";
import { lastCopy } from "../remove.ts";

/** The label that commits a move is read afresh, since a list can lag. Ask while holding the host's lock. */
export async function assertNotVacated({ provider, signal }: Operation, { name, server }: Placed): Promise<void> {
  const now = await provider.lifecycle?.read(server, signal);
  if (now && isVacated(now)) throw movedMeanwhile(name);
}

export async function removeAfterMove(op: Operation, servers: readonly Server[], id: string): Promise<void> {
  const server = servers.find((each) => each.id === id);
  if (!server) return;
  const { name } = identify(server);
  const { movedTo, replaces } = marksOf(server);
  const other = servers.find((each) => each.id === (movedTo ?? replaces));
  if (movedTo === undefined) await removeIncoming(op, name, server, other);
  else op.report("done", name, `left ${await removeVacated(op, name, server, other)}`);
}

/** Once the old server is gone, a new one that still named it would pass for a move that was never committed. */
export async function handOver(op: Operation, old: Server, next: Server): Promise<Server> {
  // A rotation that could not reach the old host has labelled its server all the same.
  const inherited = (marksOf(old).rotatedAt ?? 0) > (marksOf(next).rotatedAt ?? 0) ? labelsThroughSleep(old) : {};
  return marksOf(next).replaces === undefined ? next : markServer(op, next, { replaces: null }, inherited);
}

/** Says what is left of the old server. */
export async function removeVacated(op: Operation, name: string, old: Server, next: Server | undefined) {
  if (next) await handOver(op, old, next);
  if (old.status === "busy" && !(await op.provider.settled(old, op.signal))) return `server ${old.id}`;
  const reason = "before its old server is removed";
  const { id } = await lastCopy(op, { name, server: old, phase: "busy" }, { kind: "final", reason });
  await deleteServer(op, name, old);
  return `server ${old.id}, whose disk is in snapshot ${id}`;
}

/** Whoever is still moving the instance holds the old host's lock. */
export async function removeIncoming(op: Operation, name: string, next: Server, old: Server | undefined) {
  const lifecycle = need(op.provider, "lifecycle");
  if (old?.status === "running") await lockedHost(op, { name, server: old });
  if (old?.status === "busy") await op.provider.settled(old, op.signal);
  const oldNow = old && (await lifecycle.read(old, op.signal));
  const now = await lifecycle.read(next, op.signal);
  if (!now) return;
  if (marksOf(now).replaces === undefined || (oldNow && marksOf(oldNow).movedTo === now.id)) throw movedMeanwhile(name);
  if (!oldNow && !neverContacted(now)) {
    const reason = "the server that it was to replace is gone, so it may hold the only copy";
    await lastCopy(op, { name, server: now, phase: "busy" }, { kind: "forensic", reason });
  }
  await deleteServer(op, name, now);
  op.report("done", name, `stays where it was, and its unused server ${now.id} is deleted`);
}

function movedMeanwhile(name: string): CreelError {
  return new CreelError("overtaken", `${name} has moved to another server meanwhile.`, {
    hint: "Run `creel up`, which finishes that move.",
  });
}
