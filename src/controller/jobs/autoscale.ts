import type { Autoscale, Pool } from "../../config/types.ts";
import { type InstanceState, isAwake, isRunning, isUnfinished } from "../../model/instance.ts";
import { membersOf } from "../../model/observation.ts";
import { poolRelease } from "../../model/releases.ts";
import { scale } from "../../operations/scale.ts";
import { affordableCount } from "../../plan/scale.ts";
import { type AutoscaleInput, autoscaleMemory, decideAutoscale } from "../../policy/autoscale.ts";
import { MINUTE } from "../../support/clock.ts";
import { list } from "../../support/words.ts";
import { cooldownKey } from "../saved-state.ts";
import { type Job, planInputOf, poolKey, type Round } from "./job.ts";

/** A change that could not be undone on one host must not freeze its pool. A live one is still guarded by its locks. */
const LONGEST_CHANGE = 15 * MINUTE;

export const autoscale: Job = async (round) => {
  for (const pool of round.world.config.pools) if (pool.autoscale) await autoscalePool(round, pool, pool.autoscale);
};

async function autoscalePool(round: Round, pool: Pool, settings: Autoscale): Promise<void> {
  const { world, view, memory } = round;
  const { observation, at: now } = view;
  const target = pool.name;
  if (round.taken(poolKey(target))) return;
  // That includes a fleet that has just been destroyed.
  if (!poolRelease(observation, target) && !membersOf(observation, target).some(isAwake)) {
    return round.hold({ target, cause: "no-release", reason: "it has no release until `creel up` gives it one" });
  }

  const members = membersOf(observation, target);
  const key = cooldownKey(target);
  const before = await memory.read(key, autoscaleMemory);
  const input: AutoscaleInput = {
    now,
    settings,
    awake: members.filter(isAwake).map((instance) => ({
      name: instance.name,
      signals: isUnfinished(instance) ? undefined : view.signals.get(instance.name),
    })),
    changing: members.some((member) => round.taken(member.name) || isChanging(member, now)),
    affordable: settings.max,
    memory: before ?? {},
  };
  let decision = decideAutoscale(input);
  if (decision.action === "grow" && world.config.budget) {
    decision = decideAutoscale({ ...input, affordable: affordableCount(planInputOf(round), pool) });
  }

  // A stopped server is not awake, and still takes one of the pool's places.
  const stopped = members.filter(({ phase }) => phase === "stopped").map(({ name }) => name);
  if (decision.action === "grow" && input.awake.length + stopped.length >= settings.max) {
    const reason = `${decision.reason}, but autoscale.max is ${settings.max} and somebody has stopped ${list(stopped)}`;
    return round.alert({ target, cause: "max", reason });
  }

  if (decision.action === "hold") {
    const { cause, reason } = decision;
    if (cause === "max" || cause === "budget") round.alert({ target, cause, reason });
    else round.hold({ target, cause, reason });
  } else {
    const from = input.awake.length;
    const { action, count } = decision;
    const reason = `from ${from} to ${count}: ${decision.reason}`;
    const started = round.start({
      key: poolKey(target),
      entries: [{ action, target, reason }],
      occupies: [],
      longestPause: 4 * MINUTE,
      run: (op, consent) =>
        scale(op, consent, target, count, {
          reason: `scaling ${reason}`,
          from,
          unlessDue: true,
        }),
    });
    if (!started) return;
  }
  await memory.write(key, decision.memory, before);
}

function isChanging(instance: InstanceState, now: number): boolean {
  const pending = isRunning(instance) ? instance.host.record.pending : undefined;
  return pending !== undefined && now - pending.startedAt < LONGEST_CHANGE;
}
