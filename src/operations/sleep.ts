import type { Idle } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import type { World } from "../context/world.ts";
import { execute } from "../engine/execute.ts";
import { isInScope, scopeOf } from "../engine/lock.ts";
import { type InstanceState, isSleeping, isUnfinished } from "../model/instance.ts";
import { assertRunning, selectPool } from "../model/select.ts";
import { type Saving, savingOf } from "../plan/cost.ts";
import { sleepOf } from "../plan/scale.ts";
import { editing, type Spec } from "../plan/spec.ts";
import { BY_HAND, type Consent, only, type Step } from "../plan/step.ts";
import { timetableOf } from "../plan/wake-time.ts";
import { need } from "../providers/capabilities.ts";
import { usageError } from "../support/errors.ts";

export interface SleepRequest {
  reason?: string | undefined;
  /** The pool's `idle.action` by default, or else `stop`. */
  how?: Idle["action"] | undefined;
}

export interface Slept {
  changes: Step[];
  /** What the bill is lower by while they sleep. Null when a price is not known. */
  saving: Saving | null;
}

/** Puts instances to sleep until their pool's `idle.wakeAt`, their own next cron job, or a wake. */
export async function sleepInstances(
  op: Operation,
  consent: Consent,
  words: readonly string[],
  { reason = BY_HAND, how }: SleepRequest = {},
): Promise<Slept> {
  const { provider, signal } = op;
  if (!provider.lifecycle) {
    const message = `The ${provider.type} provider cannot put instances to sleep.`;
    throw usageError("unsupported", message, "Use `creel server stop`, where the host has power control.");
  }
  const scope = await scopeOf(op, words);
  let chosen: InstanceState[] = [];
  const { changes } = await execute(op, consent, {
    scope,
    edit({ instances }) {
      chosen = instances.filter(({ name }) => isInScope(scope, name));
      return sleepSpec(op, chosen, { reason, how });
    },
  });

  const hibernated = new Set(only(changes, "sleep").flatMap((step) => (step.how === "hibernate" ? step.target : [])));
  const servers = chosen.flatMap(({ name, server }) => (server && hibernated.has(name) ? server : []));
  const snapshots = servers.length > 0 ? await need(provider, "snapshots").list(signal) : [];
  return { changes, saving: savingOf(servers, snapshots, await provider.catalog(signal)) };
}

export function sleepSpec(
  { config, provider, clock }: World,
  instances: readonly InstanceState[],
  { reason, how }: SleepRequest,
): Spec {
  const edits = instances.flatMap((instance) => {
    const pool = selectPool(config, instance.pool);
    const presence = sleepOf(how ?? pool.idle?.action);
    if (!isSleeping(instance)) assertRunning(instance);
    need(provider, presence === "asleep" ? "power" : "snapshots");
    const sleep = { patient: true, timetable: timetableOf(pool, config.timezone, clock.now()) };
    return [...editing([instance], { presence, sleep, reason })];
  });
  return { instances: new Map(edits) };
}

/** Wakes instances onto their pool's current release, within the budget. One that is awake already is left alone. */
export async function wakeInstances(
  op: Operation,
  consent: Consent,
  words: readonly string[],
  { reason = BY_HAND }: { reason?: string | undefined } = {},
): Promise<{ changes: Step[] }> {
  const scope = await scopeOf(op, words);
  const { changes } = await execute(op, consent, {
    scope,
    edit: ({ instances }) =>
      wakeSpec(
        op,
        instances.filter(({ name }) => isInScope(scope, name)),
        reason,
      ),
  });
  return { changes };
}

/** A server that a person stopped is not woken. */
export function wakeSpec({ config }: Pick<World, "config">, instances: readonly InstanceState[], reason: string): Spec {
  for (const instance of instances) {
    selectPool(config, instance.pool);
    if (!isSleeping(instance) && !isUnfinished(instance)) assertRunning(instance);
  }
  return { instances: editing(instances, { presence: "awake", reason }) };
}
