import type { Idle } from "../config/types.ts";
import { nextWake } from "../policy/idle.ts";
import { need } from "../providers/capabilities.ts";
import type { Operation } from "../rollout/operation.ts";
import { usageError } from "../support/errors.ts";
import { BY_HAND, type Change, type ChangeOf, type Consent } from "./change.ts";
import { type Saving, savingOf } from "./cost.ts";
import { inService, isAwake, isUnfinished } from "./headcount.ts";
import { isSleeping, membersOf, type Observation, type Observed } from "./observation.ts";
import { type BeforeSleep, carryOut, claimAll } from "./request.ts";
import { assertRunning, selectPool } from "./select.ts";
import { wakingTokenHolders } from "./token-holder.ts";

export interface SleepOptions {
  reason?: string | undefined;
  /** The pool's `idle.action` by default, or else `stop`. */
  how?: Idle["action"] | undefined;
  beforeSleep?: BeforeSleep;
}

export interface Slept {
  changes: Change[];
  /** What the bill is lower by while they sleep. Null when a price is not known. */
  saving: Saving | null;
}

/** Puts instances to sleep until their pool's `idle.wakeAt`, their own next cron job, or a wake. */
export async function sleepInstances(
  op: Operation,
  consent: Consent,
  words: readonly string[],
  { reason = BY_HAND, how: asked, beforeSleep }: SleepOptions = {},
): Promise<Slept> {
  const { config, provider, clock, signal } = op;
  if (!provider.lifecycle) {
    const message = `The ${provider.type} provider cannot put instances to sleep.`;
    throw usageError("unsupported", message, "Use `creel server stop`, where the host has power control.");
  }
  const { found, instances } = await claimAll(op, words);
  const changes = instances.flatMap((instance): ChangeOf<"sleep">[] => {
    const { idle } = selectPool(config, instance.pool);
    const how = asked ?? idle?.action ?? "stop";
    if (instance.state === "hibernated" || (instance.state === "asleep" && how === "stop")) return [];
    if (instance.state !== "asleep") assertRunning(instance);
    need(provider, how === "stop" ? "power" : "snapshots");
    const wakeAt = nextWake(idle, config.timezone, clock.now());
    return [{ action: "sleep", target: instance.name, how, patient: true, wakeAt, reason }];
  });
  const going = instances.filter(({ name }) => changes.some(({ target }) => target === name));
  assertWithinBounds(op, found, going.filter(isAwake), "sleep");
  if (changes.length > 0) await carryOut(op, consent, found, changes, beforeSleep);

  const deleted = going.filter(({ name }) => changes.some(({ target, how }) => target === name && how === "hibernate"));
  const snapshots = deleted.length > 0 ? await need(provider, "snapshots").list(signal) : [];
  const servers = deleted.flatMap(({ server }) => server ?? []);
  return { changes, saving: savingOf(servers, snapshots, await provider.catalog(signal)) };
}

/** Wakes instances onto their pool's current release, within the budget. One that is awake already is left alone. */
export async function wakeInstances(
  op: Operation,
  consent: Consent,
  words: readonly string[],
  { reason = BY_HAND }: { reason?: string | undefined } = {},
): Promise<{ changes: Change[] }> {
  const { found, instances } = await claimAll(op, words);
  const changes = instances.flatMap((instance): Change[] => {
    selectPool(op.config, instance.pool);
    if (isSleeping(instance) || isUnfinished(instance)) return [{ action: "wake", target: instance.name, reason }];
    assertRunning(instance);
    return [];
  });
  if (changes.length === 0) return { changes };
  return { changes: await carryOut(op, consent, found, boundedWakes(op, found, changes)) };
}

/** These wakes and those that they need, unless that is more than a pool's `max`. */
export function boundedWakes(op: Pick<Operation, "config">, found: Observation, asked: readonly Change[]): Change[] {
  const changes = wakingTokenHolders(op.config, found, asked);
  const woken = new Set(changes.map(({ target }) => target));
  assertWithinBounds(
    op,
    found,
    found.instances.filter((instance) => woken.has(instance.name) && isSleeping(instance)),
    "wake",
  );
  return changes;
}

/** The autoscaler would undo a change that leaves its bounds, so it is refused instead. */
export function assertWithinBounds(
  { config }: Pick<Operation, "config">,
  found: Observation,
  moved: Observed[],
  way: "sleep" | "wake",
): void {
  for (const [name, { length }] of Map.groupBy(moved, ({ pool }) => pool)) {
    const { min = 0, max = Infinity } = selectPool(config, name).autoscale ?? {};
    const awake = membersOf(found, name).filter(isAwake);
    // A dead instance must not be all that is left.
    const left = awake.filter((other) => !moved.includes(other) && (inService(found, other) || isUnfinished(other)));
    const after = way === "wake" ? awake.length + length : left.length;
    if (way === "wake" ? after <= max : after >= min) continue;
    const [key, bound] = way === "wake" ? ["max", max] : ["min", min];
    const message = `That would leave pool ${name} with ${after} awake, and its ${key} is ${bound}.`;
    throw usageError("out_of_bounds", message, `Name fewer instances, or change pools.${name}.autoscale.${key}.`);
  }
}
