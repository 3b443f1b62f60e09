import { bestEffort, lockedHost, type Operation, unstoppable } from "../context/operation.ts";
import type { HostState } from "../host/host.ts";
import { currentManifest } from "../model/host.ts";
import {
  balancerOf,
  type InstanceState,
  identify,
  isRunning,
  neverContacted,
  type Placed,
  type Running,
  serves,
} from "../model/instance.ts";
import { type Observation, poolNamed } from "../model/observation.ts";
import type { StepOf } from "../plan/step.ts";
import { ROUTINE_KINDS } from "../policy/retention.ts";
import type { Server, Snapshot } from "../providers/provider.ts";
import { takeBackup } from "../steps/backups.ts";
import { deleteServer, startedMeanwhile } from "../steps/delete.ts";
import { admitKeys } from "../steps/keys.ts";
import { markSnapshot, sleepSnapshots } from "../steps/labels.ts";
import { powerCycle } from "../steps/power-cycle.ts";
import { startGateway } from "../steps/service.ts";
import { deleteSnapshot, pruneSnapshots, type SnapshotRequest, takeSnapshot } from "../steps/snapshots.ts";
import { leave } from "../steps/traffic.ts";
import { returnToService, takeOutOfService } from "./sequences.ts";

const FINAL = { kind: "final", reason: "before its removal" } as const;

/** Stops an instance serving, gently if its host answers. */
export async function withdraw(op: Operation, instance: InstanceState): Promise<void> {
  const { name, server } = instance;
  if (!server) return;
  const placed = { name, server, pool: poolNamed(op.config, instance.pool) };
  await (isRunning(instance) && instance.host.current ? takeOutOfService : leave)(op, placed, balancerOf(instance));
}

/** Withdraws an instance whose disk is about to go, and has that copied. If the copy fails, it serves again. */
export async function vacate<T>(op: Operation, instance: InstanceState, copy: () => Promise<T>): Promise<T> {
  await withdraw(op, instance);
  try {
    return await copy();
  } catch (error) {
    const undoing = unstoppable(op);
    if (isRunning(instance) && serves(instance) && !op.locks.lapsed(instance))
      await bestEffort(undoing, instance.name, "start it again", () => reinstate(undoing, instance));
    throw error;
  }
}

async function reinstate(op: Operation, found: Running): Promise<void> {
  const pool = poolNamed(op.config, found.pool);
  if (!pool) return startGateway(op, found);
  await returnToService(op, { ...found, pool }, currentManifest(found, found.host), balancerOf(found));
}

/** The copy of a disk that is about to go. A host that could not be drained is powered off, or it would go on talking. */
export async function lastCopy(
  op: Operation,
  { name, server, phase, host }: Placed & Pick<InstanceState, "phase"> & { host?: HostState },
  request: SnapshotRequest,
): Promise<Snapshot> {
  const { power } = op.provider;
  const powersOff = power !== undefined && (phase === "unreachable" || phase === "busy");
  const wasRunning = server.status === "running";
  const copy = async () => {
    if (powersOff) {
      op.report("step", name, "powering off");
      server = await power.stop(server, op.signal);
    }
    return takeSnapshot(op, { name, server }, request).catch(async (error: unknown) => {
      const undoing = unstoppable(op);
      if (powersOff && wasRunning)
        await bestEffort(undoing, name, "power it on again", () => power.start(server, undoing.signal));
      throw error;
    });
  };
  const snapshot = await (phase === "unreachable" ? powerCycle(op, { name, server }, copy) : copy());

  // A stopped server holds no lock, and a lock can be lost, so another Creel may have started it meanwhile.
  const status = host
    ? await (await lockedHost(op, { name, server })).service.status(op.signal)
    : power && (await op.provider.settled(server, op.signal))?.status;
  if (status === "running") throw startedMeanwhile(name);
  return snapshot;
}

/** Ends an instance, and says what is left of it. The copy is usable before anything is deleted. */
export async function remove(
  op: Operation,
  observation: Observation,
  instance: InstanceState,
  keepCopy: boolean,
): Promise<string> {
  const { name, server } = instance;
  if (!op.provider.lifecycle) return retire(op, instance, keepCopy);

  // A sleeper holds no lock, so it may have been woken while a person was being asked.
  const isNew = ({ id }: Server) => !observation.servers.some((seen) => seen.id === id);
  if (!server && (await op.provider.servers(op.signal)).some((now) => identify(now).name === name && isNew(now)))
    throw startedMeanwhile(name);

  const final = await vacate(op, instance, async () =>
    server && keepCopy ? lastCopy(op, { ...instance, server }, FINAL) : undefined,
  );
  // A sleeper's snapshot is all there is of it, also while it has a new server that never came up.
  const slept = await sleepSnapshots(op, name);
  const sparesSleep = keepCopy || (server !== undefined && neverContacted(server));
  for (const snapshot of slept) {
    if (sparesSleep) await markSnapshot(op, snapshot, { asleep: null, kind: "final" });
    else await deleteSnapshot(op, snapshot, `${snapshot.name}: its instance is removed`);
  }
  if (server) await deleteServer(op, name, server);

  const kept = final ?? (sparesSleep ? slept[0] : undefined);
  // Routine snapshots go only once a newer one holds what they held.
  if (kept) await pruneSnapshots(op, [name], { kinds: ROUTINE_KINDS, keep: 0, inUse: [] });
  return kept ? `removed; its memory is in snapshot ${kept.id}` : "removed";
}

/** Deletes a server that carries an instance's name, and leaves that instance alone. */
export async function removeSecond(op: Operation, { servers }: Observation, step: StepOf<"remove">): Promise<string> {
  const { target: name, keepCopy } = step;
  const server = servers.find(({ id }) => id === step.server);
  if (server && keepCopy) await lastCopy(op, { name, server, phase: "busy" }, FINAL);
  if (server) await deleteServer(op, name, server);
  return `had its ${keepCopy ? "second" : "unused"} server ${step.server} deleted`;
}

/** A machine that Creel did not make is not Creel's to delete. Its gateway stays stopped and its files stay. */
async function retire(op: Operation, instance: InstanceState, keepCopy: boolean): Promise<string> {
  if (instance.phase === "unreachable") throw instance.error;
  if (!isRunning(instance)) return "had no gateway running";
  // No later change to sshKeys would reach this machine.
  const dropKeys = () => admitKeys(op, instance, instance.host.logins, []);
  if (!instance.host.current) return dropKeys().then(() => "had no gateway running");
  const backup = await vacate(op, instance, async () =>
    keepCopy ? takeBackup(op, instance, { ...FINAL, state: instance.host }) : undefined,
  );
  const host = await lockedHost(op, instance);
  await host.service.disable(op.signal);
  await dropKeys();
  await host.sync(op.signal);
  return `stopped; its files remain on the host${backup ? `, and its memory is in backup ${backup.id}` : ""}`;
}
