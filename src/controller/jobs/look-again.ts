import type { Pool } from "../../config/types.ts";
import { isRunning, membersOf, type Observation, type Observed } from "../../fleet/observation.ts";
import { inspect } from "../../fleet/observe.ts";
import { type Survey, survey } from "../../fleet/survey.ts";
import type { Signals } from "../../openclaw/gateway.ts";
import type { Operation } from "../../rollout/operation.ts";
import { CreelError } from "../../support/errors.ts";
import { all } from "../../support/settle.ts";

/** Locks these instances and looks at their pool afresh. It throws `locked` while somebody else is at work there. */
export async function lookAgain(
  op: Operation,
  seen: Observation,
  pool: Pool,
  instances: readonly string[],
): Promise<Survey> {
  await claimQuietly(op, seen, pool.name, instances);
  return survey(op, { pools: [pool.name], instances });
}

/** Names come before hosts: whoever is building or waking an instance holds its name before it has a host to lock. */
export async function claimQuietly(
  op: Operation,
  seen: Observation,
  pool: string,
  instances: readonly string[],
): Promise<void> {
  await assertNoRollout(op, seen, pool);
  await all(instances.map((name) => op.claims.name(name)));
}

/** A rollout marks and locks every running host of its pool, so two hosts that both say so tell it from a catch-up. */
export async function assertNoRollout(op: Operation, seen: Observation, pool: string): Promise<void> {
  const witnesses = membersOf(seen, pool)
    .filter(isRunning)
    .filter(({ host }) => host.record.verified);
  const holders = await all(witnesses.slice(0, 2).map((witness) => moverOf(op, witness)));
  const [holder] = holders;
  if (holder === undefined || holders.some((other) => other !== holder)) return;
  throw new CreelError("locked", `Pool ${pool} is in a rollout by ${holder}.`, { hint: "Wait for that to finish." });
}

/** Who is moving this host to a release, if anybody is and they are alive. */
async function moverOf(op: Operation, witness: Observed): Promise<string | undefined> {
  const now = await inspect(op, witness);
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
  const read = async (instance: Observed) => {
    if (!isRunning(instance) || !instance.readiness.ready) return;
    const heard = await (await op.connections.open(instance, op.signal)).gateway.signals(op.signal);
    if (heard) signals.set(instance.name, heard);
  };
  await Promise.allSettled(instances.filter(({ name }) => names.includes(name)).map(read));
  op.signal.throwIfAborted();
  return signals;
}
