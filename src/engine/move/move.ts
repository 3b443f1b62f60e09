import { Journal } from "../../context/journal.ts";
import { bestEffort, lockedHost, type Operation, unstoppable } from "../../context/operation.ts";
import type { HostRecord } from "../../host/record.ts";
import { currentManifest } from "../../model/host.ts";
import type { Instance } from "../../model/instance.ts";
import type { Observation } from "../../model/observation.ts";
import type { StepOf } from "../../plan/step.ts";
import { need } from "../../providers/capabilities.ts";
import { takeBackup } from "../../steps/backups.ts";
import { connectAndPinHostKey } from "../../steps/boot.ts";
import { createReplacement } from "../../steps/create.ts";
import { admitKeys } from "../../steps/keys.ts";
import { markServer } from "../../steps/labels.ts";
import { CreelError, usageError } from "../../support/errors.ts";
import { findRelease } from "../pool-goal.ts";
import { recover } from "../recover.ts";
import { handOver, removeIncoming, removeVacated } from "./leftovers.ts";
import { admit, type Source, takeOver, transfer, undoTransfer } from "./transfer.ts";

/** Gives what was done, in the past tense. */
export function move(op: Operation, observation: Observation, instance: Instance, step: StepOf<"move">) {
  return "from" in step ? fromHost(op, observation, instance, step.from) : toNewServer(op, observation, instance);
}

/** A label on the old server commits this move, so any later command can finish or undo it. */
async function toNewServer(op: Operation, observation: Observation, from: Instance): Promise<string> {
  const { name, pool } = from;
  const source = await sourceOf(op, observation, from);
  let [old, next] = [from.server, await createReplacement(op, from)];
  try {
    const to = await connectAndPinHostKey(op, { name, pool, server: next });
    next = to.server;
    await admit(op, to, await transfer(op, source, to));
    old = await markServer(unstoppable(op), old, { movedTo: next.id });
  } catch (error) {
    await undoTransfer(op, from);
    const undoing = unstoppable(op);
    await bestEffort(undoing, name, "remove its new server", () => removeIncoming(undoing, name, next, old));
    throw error;
  }
  next = await handOver(op, old, next);
  await takeOver(op, { name, pool, server: next }, source.release);
  return `is on a ${next.plan} in ${next.region}, and left ${await removeVacated(op, name, old, next)}`;
}

/** Listed hosts have no labels, so the old host's record commits this move, and only the same command can finish it. */
async function fromHost(op: Operation, observation: Observation, to: Instance, login: string): Promise<string> {
  const from = { ...to, server: await need(op.provider, "hosts").formerHost(to.server, login) };
  const [old, next] = [await op.connections.open(from, op.signal), await op.connections.open(to, op.signal)];
  if (old.hostKey === next.hostKey && from.server.ssh?.user === to.server.ssh?.user) {
    const hint = "Put the new host's address in fleet.yaml, and give the old one with --from.";
    throw usageError("not_its_host", `${login} is the host that fleet.yaml lists for ${to.name} now.`, hint);
  }
  const { record, secrets } = await (await lockedHost(op, from)).inspect(op.signal);
  const committed = record.movedTo === next.hostKey && Object.keys(secrets).length > 0;
  if (!committed) {
    assertHolds(op, to.name, login, record);
    await recover(op, from, "undo");
  }
  const source = await sourceOf(op, observation, from);
  if (!committed) {
    await transfer(op, source, to).catch(async (error: unknown) => {
      await undoTransfer(op, from);
      throw error;
    });
    await (await Journal.read(op, from)).close(op, { verified: undefined, movedTo: next.hostKey });
  }
  if (await admit(op, to)) await takeOver(op, to, source.release);

  const reason = "before its old host is given up";
  const backup = await takeBackup(op, from, { kind: "final", reason, state: source.state });
  // No later change to sshKeys or the secrets would reach this machine.
  await admitKeys(op, from, source.state.logins, []);
  await (await lockedHost(op, from)).writeSecrets({}, op.signal);
  return `is on its new host; ${login} is stopped and keeps its files, and its memory is in backup ${backup.id}`;
}

function assertHolds({ config }: Operation, name: string, login: string, record: HostRecord): void {
  if (record.verified && record.fleet === config.name && record.instance === name) return;
  const holds = record.verified ? `it holds ${record.instance}` : "it holds no instance";
  const hint =
    "Give the host that fleet.yaml listed for it before. For an OpenClaw that Creel does not run, use `creel adopt`.";
  throw usageError("not_its_host", `${name} cannot move from ${login}: ${holds}.`, hint);
}

async function sourceOf(op: Operation, observation: Observation, from: Instance): Promise<Source> {
  const { releases, inspect } = await lockedHost(op, from);
  const state = await inspect(op.signal);
  const { id, format } = currentManifest(from, state);
  if (format === 1) {
    const message = `${from.name} runs release ${id}, which an earlier Creel built and which cannot copy all of an agent.`;
    throw usageError("release_too_old", message, "Run `creel deploy` first.");
  }
  const release = state.current?.intact
    ? await releases.download(id, op.signal)
    : await findRelease(op, observation, from.pool, id);
  if (release) return { from, state, release };
  throw new CreelError("release_missing", `Release ${id} was edited on ${from.name}, and no intact copy is at hand.`, {
    hint: "Run `creel deploy` first.",
  });
}
