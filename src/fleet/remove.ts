import { ROUTINE_KINDS } from "../policy/retention.ts";
import { need } from "../providers/capabilities.ts";
import { Label } from "../providers/labels.ts";
import type { Server, Snapshot } from "../providers/provider.ts";
import { takeBackup } from "../rollout/backups.ts";
import { hostOf, type Operation, tidying, unstoppable } from "../rollout/operation.ts";
import { deleteSnapshot, pruneSnapshots, type SnapshotRequest, takeSnapshot } from "../rollout/snapshots.ts";
import { currentManifest, startVerified } from "../rollout/start.ts";
import { drain, join, leave } from "../rollout/traffic.ts";
import type { Placed } from "../rollout/world.ts";
import { MINUTE } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import { sleepSnapshots } from "./create.ts";
import { serves } from "./headcount.ts";
import { balancerOf, isRunning, type Observation, type Observed, poolNamed, type Running } from "./observation.ts";
import { identify } from "./observe.ts";
import { neverMet } from "./planner.ts";

/** For an instance whose pool, and its setting with it, is gone from fleet.yaml. */
const DRAIN_TIMEOUT = 5 * MINUTE;

export const FINAL = { kind: "final", reason: "before its removal" } as const;

/** Stops an instance serving, gently if its host answers. */
export async function withdraw(op: Operation, observation: Observation, instance: Observed): Promise<void> {
  const { name, server } = instance;
  if (!server) return;
  await leave(op, { name, server }, balancerOf(observation, instance));
  if (instance.state !== "running" || !instance.host.current) return;
  await drain(op, instance, poolNamed(op.config, instance.pool)?.deploy.drainTimeout ?? DRAIN_TIMEOUT);
}

/** Withdraws an instance whose disk is about to go, and has that copied. If the copy fails, it serves again. */
export async function vacate<T>(
  op: Operation,
  observation: Observation,
  instance: Observed,
  copy: () => Promise<T>,
): Promise<T> {
  await withdraw(op, observation, instance);
  try {
    return await copy();
  } catch (error) {
    const undoing = unstoppable(op);
    if (isRunning(instance) && serves(instance) && !op.claims.lapsed(instance))
      await tidying(undoing, instance.name, "start it again", () => reinstate(undoing, observation, instance));
    throw error;
  }
}

async function reinstate(op: Operation, observation: Observation, observed: Running): Promise<void> {
  const pool = poolNamed(op.config, observed.pool);
  if (!pool) return (await hostOf(op, observed)).service.start(op.signal);
  const instance = { ...observed, pool };
  await startVerified(op, instance, currentManifest(instance, observed.host));
  await join(op, instance, balancerOf(observation, observed));
}

/** The copy of a disk that is about to go. A host that could not be drained is powered off, or it would go on talking. */
export async function lastCopy(
  op: Operation,
  { name, server, state }: Placed & Pick<Observed, "state">,
  request: SnapshotRequest,
): Promise<Snapshot> {
  const { power } = op.provider;
  if (power && (state === "unreachable" || state === "busy")) {
    op.report("step", name, "powering off");
    server = await power.stop(server, op.signal);
  }
  const snapshot = await takeSnapshot(op, { name, server }, request);

  // A stopped server holds no lock, and a lock can be lost, so another Creel may have started it meanwhile.
  const status =
    state === "running"
      ? await (await hostOf(op, { name, server })).service.status(op.signal)
      : power && (await op.provider.settled(server, op.signal))?.status;
  if (status === "running") throw startedMeanwhile(name);
  return snapshot;
}

export function startedMeanwhile(name: string): CreelError {
  return new CreelError("overtaken", `${name} keeps its disk, because something else has started it meanwhile.`, {
    hint: "See `creel history`, and run the command again.",
  });
}

/** Ends an instance, and says what is left of it. The copy is usable before anything is deleted. */
export async function remove(
  op: Operation,
  observation: Observation,
  instance: Observed,
  keepCopy: boolean,
): Promise<string> {
  const { name, server } = instance;
  await op.claims.name(name);
  if (!op.provider.lifecycle) return retire(op, observation, instance, keepCopy);

  // A sleeper holds no lock, so it may have been woken while a person was being asked.
  const isNew = ({ id }: Server) => !observation.servers.some((seen) => seen.id === id);
  if (!server && (await op.provider.servers(op.signal)).some((now) => identify(now).name === name && isNew(now)))
    throw startedMeanwhile(name);

  const final = await vacate(op, observation, instance, async () =>
    server && keepCopy ? lastCopy(op, { ...instance, server }, FINAL) : undefined,
  );
  // A sleeper's snapshot is all there is of it, also while it has a new server that never came up.
  const slept = await sleepSnapshots(op, name);
  const sparesSleep = keepCopy || (server !== undefined && neverMet(server));
  for (const snapshot of slept) {
    if (sparesSleep)
      await need(op.provider, "snapshots").label(snapshot, { [Label.asleep]: null, [Label.kind]: "final" }, op.signal);
    else await deleteSnapshot(op, snapshot, "its instance is removed");
  }
  if (server) await deleteServer(op, name, server);

  const kept = final ?? (sparesSleep ? slept[0] : undefined);
  // Routine snapshots go only once a newer one holds what they held.
  if (kept) await pruneSnapshots(op, [name], { kinds: ROUTINE_KINDS, keep: 0, inUse: [] });
  return kept ? `removed; its memory is in snapshot ${kept.id}` : "removed";
}

export async function deleteServer(op: Operation, name: string, server: Server): Promise<void> {
  op.report("step", name, "deleting the server");
  // It goes without a copy because it was empty, and that may have been before a person took minutes to agree.
  const now = neverMet(server) && (await op.provider.servers(op.signal)).find(({ id }) => id === server.id);
  if (now && !neverMet(now)) throw startedMeanwhile(name);
  await op.connections.close(server);
  await need(op.provider, "lifecycle").delete(server, op.signal);
}

/** A machine that Creel did not make is not Creel's to delete. Its gateway stays stopped and its files stay. */
async function retire(op: Operation, observation: Observation, instance: Observed, keepCopy: boolean): Promise<string> {
  if (instance.state === "unreachable") throw instance.error;
  if (instance.state !== "running" || !instance.host.current) return "had no gateway running";
  const backup = await vacate(op, observation, instance, async () =>
    keepCopy ? takeBackup(op, instance, { ...FINAL, state: instance.host }) : undefined,
  );
  const host = await hostOf(op, instance);
  await host.service.disable(op.signal);
  await host.sync(op.signal);
  return `stopped; its files remain on the host${backup ? `, and its memory is in backup ${backup.id}` : ""}`;
}
