import type { Pool } from "../../config/types.ts";
import type { Operation } from "../../context/operation.ts";
import { type ChangeRequest, execute } from "../../engine/execute.ts";
import { type InstanceState, isRunning } from "../../model/instance.ts";
import { membersOf, type Observation } from "../../model/observation.ts";
import { inspect } from "../../observe/observe.ts";
import type { Signals } from "../../openclaw/gateway.ts";
import type { Consent } from "../../plan/step.ts";
import { CreelError } from "../../support/errors.ts";
import { all } from "../../support/settle.ts";

/** Changes some instances of a pool for a job. It throws `locked` while somebody else is at work there. */
export async function executeOn(
  op: Operation,
  consent: Consent,
  { seen, pool, instances }: { seen: Observation; pool: Pool; instances: readonly string[] },
  request: Omit<ChangeRequest, "scope">,
): Promise<void> {
  await assertNoRollout(op, seen, pool.name);
  await execute(op, consent, { ...request, scope: { pools: [pool.name], instances } });
}

/** A rollout marks and locks every running host of its pool, so two hosts that both say so tell it from a catch-up. */
export async function assertNoRollout(op: Operation, seen: Observation, pool: string): Promise<void> {
  const samples = membersOf(seen, pool)
    .filter(isRunning)
    .filter(({ host }) => host.record.verified);
  const holders = await all(samples.slice(0, 2).map((sample) => moverOf(op, sample)));
  const [holder] = holders;
  if (holder === undefined || holders.some((other) => other !== holder)) return;
  throw new CreelError("locked", `Pool ${pool} is in a rollout by ${holder}.`, { hint: "Wait for that to finish." });
}

/** Who is moving this host to a release, if anybody is and they are alive. */
async function moverOf(op: Operation, sample: InstanceState): Promise<string | undefined> {
  const now = await inspect(op, sample);
  const pending = isRunning(now) ? now.host.record.pending : undefined;
  if (!isRunning(now) || !pending || pending.from === pending.to) return undefined;
  const lock = await (await op.connections.open(now, op.signal)).lock(op.actor, op.signal);
  if ("heldBy" in lock) return lock.heldBy;
  await lock[Symbol.asyncDispose]();
  return undefined;
}

/** The signals as they were seen, with those of these instances read anew. */
export async function signalsAgain(
  op: Operation,
  seen: ReadonlyMap<string, Signals>,
  { instances }: Observation,
  names: readonly string[],
): Promise<Map<string, Signals>> {
  const signals = new Map([...seen].filter(([name]) => !names.includes(name)));
  const read = async (instance: InstanceState) => {
    if (!isRunning(instance) || !instance.readiness.ready) return;
    const heard = await (await op.connections.open(instance, op.signal)).gateway.signals(op.signal);
    if (heard) signals.set(instance.name, heard);
  };
  await Promise.allSettled(instances.filter(({ name }) => names.includes(name)).map(read));
  op.signal.throwIfAborted();
  return signals;
}
