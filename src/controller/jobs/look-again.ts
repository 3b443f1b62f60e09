import type { Pool } from "../../config/types.ts";
import type { Operation } from "../../context/operation.ts";
import { type ChangeRequest, execute } from "../../engine/execute.ts";
import { type InstanceState, isRunning, type Running } from "../../model/instance.ts";
import { membersOf, type Observation } from "../../model/observation.ts";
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
async function moverOf({ connections, actor, signal }: Operation, sample: Running): Promise<string | undefined> {
  // The gateway is not asked, since a frozen one would hold up its own restart.
  const pending = await connections
    .open(sample, signal)
    .then(async (host) => (await host.inspect(signal)).record.pending)
    .catch(() => void signal.throwIfAborted());
  if (!pending || pending.from === pending.to) return undefined;
  const lock = await (await connections.open(sample, signal)).lock(actor, signal);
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
