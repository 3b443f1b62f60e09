import type { FleetConfig, Pool } from "../../config/types.ts";
import type { Operation } from "../../context/operation.ts";
import type { World } from "../../context/world.ts";
import { type InstanceState, inService, isMarkedAsleep, isUnfinished } from "../../model/instance.ts";
import { membersOf } from "../../model/observation.ts";
import { planSteps } from "../../plan/planner.ts";
import { sleepOf } from "../../plan/scale.ts";
import type { InstanceSpec, Spec } from "../../plan/spec.ts";
import type { Consent } from "../../plan/step.ts";
import { timetableOf, wakeTime } from "../../plan/wake-time.ts";
import { decideIdle, type IdleDecision, type IdleInstance } from "../../policy/idle.ts";
import { HOUR, MINUTE } from "../../support/clock.ts";
import type { View } from "../controller.ts";
import { type Job, planInputOf, poolKey, type Round } from "./job.ts";
import { executeOn, signalsAgain } from "./look-again.ts";

/** A request for one of them waits for them all. */
const SLEEPS_AT_ONCE = 25;

type Move = Exclude<IdleDecision, { action: "hold" }>;

export const idle: Job = async (round) => {
  for (const pool of round.world.config.pools) {
    const moves: Move[] = [];
    for (const decision of decide(round.world.config, pool, round.view)) {
      if (round.taken(decision.target)) continue;
      if (decision.action !== "hold") moves.push(decision);
      else if (pool.idle || decision.cause === "max") round.hold(decision);
    }
    if (round.taken(poolKey(pool.name))) continue;
    const going = (way: Move["action"]) => moves.filter(({ action }) => action === way);
    send(round, pool, "wake", affordable(round, pool, going("wake")));
    send(round, pool, "sleep", going("sleep").slice(0, SLEEPS_AT_ONCE));
  }
};

/** One background job a pool each way, because each background job costs the provider's listings again. */
function send(round: Round, pool: Pool, way: Move["action"], moves: readonly Move[]): void {
  if (moves.length === 0) return;
  round.start({
    key: `${way}:${pool.name}`,
    entries: moves.map(({ action, target, reason }) => ({ action, target, reason })),
    occupies: moves.map(({ target }) => target),
    longestPause: way === "wake" ? 4 * MINUTE : HOUR / 2,
    run: (op, consent) => move(op, consent, round.view, pool, moves),
  });
}

function move(op: Operation, consent: Consent, view: View, pool: Pool, moves: readonly Move[]): Promise<void> {
  const instances = moves.map(({ target }) => target);
  return executeOn(
    op,
    consent,
    { seen: view.observation, pool, instances },
    {
      async edit(observation) {
        const signals = await signalsAgain(op, view.signals, observation, instances);
        const standing = decide(op.config, pool, { at: op.clock.now(), observation, signals }).filter(
          (now): now is Move => moves.some(({ action, target }) => action === now.action && target === now.target),
        );
        return specOf(op, pool, standing);
      },
    },
  );
}

function specOf({ config, clock }: World, pool: Pool, moves: readonly Move[]): Spec {
  const edit = (move: Move): InstanceSpec => {
    const common = { pool: pool.name, reason: move.reason };
    if (move.action === "wake") return { ...common, presence: "awake" };
    const sleep = {
      patient: false,
      idleFor: pool.idle?.after,
      timetable: timetableOf(pool, config.timezone, clock.now()),
    };
    return { ...common, presence: sleepOf(move.how), sleep };
  };
  return { instances: new Map(moves.map((move) => [move.target, edit(move)])) };
}

/** As many as the budget allows. */
function affordable(round: Round, pool: Pool, wakes: readonly Move[]): readonly Move[] {
  const refusalOf = (moves: readonly Move[]) =>
    planSteps(specOf(round.world, pool, moves), planInputOf(round)).refusals.find(({ code }) => code === "over_budget");
  if (wakes.length === 0 || !round.world.config.budget || !refusalOf(wakes)) return wakes;
  const allowed: Move[] = [];
  for (const wake of wakes) {
    const refusal = refusalOf([...allowed, wake]);
    if (refusal) round.alert({ target: wake.target, cause: "budget", reason: `${wake.reason}. ${refusal.message}` });
    else allowed.push(wake);
  }
  return allowed;
}

function decide({ timezone }: FleetConfig, pool: Pool, view: Pick<View, "at" | "observation" | "signals">) {
  const describe = (instance: InstanceState): IdleInstance[] => {
    const { name, phase } = instance;
    if (phase === "stopped") return [];
    if (phase === "asleep" || phase === "hibernated")
      return [{ name, state: phase, wakeAt: wakeTime(instance, pool, timezone, view.at) }];
    // The mark is as old as the sleep, even while somebody wakes it. Upkeep tells that from a waking that was left.
    if (isMarkedAsleep(instance)) return [{ name, state: "waking" }];
    const changing = isUnfinished(instance) || phase === "changing";
    return [{ name, state: "awake", signals: view.signals.get(name), changing, outside: !inService(instance) }];
  };
  return decideIdle({
    now: view.at,
    timezone,
    pool,
    instances: membersOf(view.observation, pool.name).flatMap(describe),
  });
}
