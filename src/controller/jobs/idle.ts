import type { FleetConfig, Pool } from "../../config/types.ts";
import type { Change, Consent } from "../../fleet/change.ts";
import { costOf } from "../../fleet/cost.ts";
import { inService, isUnfinished } from "../../fleet/headcount.ts";
import { isRunning, labelsOf, membersOf, type Observed } from "../../fleet/observation.ts";
import { carryOut } from "../../fleet/request.ts";
import { budgetRefusal } from "../../policy/budget.ts";
import { decideIdle, type IdleDecision, type IdleInstance } from "../../policy/idle.ts";
import { Label } from "../../providers/labels.ts";
import type { Operation } from "../../rollout/operation.ts";
import { HOUR, MINUTE } from "../../support/clock.ts";
import type { View } from "../controller.ts";
import { backUpBeforeSleep } from "./copies.ts";
import { type Job, poolKey, type Round } from "./job.ts";
import { lookAgain, signalsAgain } from "./look-again.ts";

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
    send(round, pool, "wake", affordable(round, going("wake")));
    send(round, pool, "sleep", going("sleep").slice(0, SLEEPS_AT_ONCE));
  }
};

/** One errand a pool each way, because each errand costs the provider's listings again. */
function send(round: Round, pool: Pool, way: Move["action"], moves: readonly Move[]): void {
  if (moves.length === 0) return;
  round.start({
    key: `${way}:${pool.name}`,
    deeds: moves.map(({ action, target, reason }) => ({ action, target, reason })),
    occupies: moves.map(({ target }) => target),
    longestPause: way === "wake" ? 4 * MINUTE : HOUR / 2,
    run: (op, consent) => move(op, consent, round.view, pool, moves),
  });
}

async function move(op: Operation, consent: Consent, view: View, pool: Pool, moves: readonly Move[]): Promise<void> {
  const names = moves.map(({ target }) => target);
  const observation = await lookAgain(op, view.observation, pool, names);
  // Before the second look at the signals, since somebody may speak to it meanwhile.
  const sleepy = moves.filter(({ action }) => action === "sleep").map(({ target }) => target);
  await backUpBeforeSleep(
    op,
    observation.instances.filter(isRunning).filter(({ name }) => sleepy.includes(name)),
  );
  const signals = await signalsAgain(op, view.signals, observation, names);
  const changes = decide(op.config, pool, { at: op.clock.now(), observation, signals })
    .filter((now): now is Move => moves.some(({ action, target }) => action === now.action && target === now.target))
    .map(changeOf);
  if (changes.length > 0) await carryOut(op, consent, observation, changes);
}

function changeOf(move: Move): Change {
  return move.action === "sleep" ? { ...move, patient: false } : move;
}

/** As many as the budget allows. */
function affordable(round: Round, wakes: readonly Move[]): readonly Move[] {
  const { config, provider } = round.world;
  const { observation } = round.view;
  const input = { config, observation, catalog: round.catalog, defaults: provider.lifecycle?.defaults };
  const refusalOf = (moves: readonly Move[]) => {
    const { now, after } = costOf(input, moves.map(changeOf));
    return budgetRefusal(now, after, config.budget?.monthly);
  };
  if (wakes.length === 0 || !refusalOf(wakes)) return wakes;
  const allowed: Move[] = [];
  for (const wake of wakes) {
    const refusal = refusalOf([...allowed, wake]);
    if (refusal) round.alert({ target: wake.target, cause: "budget", reason: `${wake.reason}. ${refusal}` });
    else allowed.push(wake);
  }
  return allowed;
}

function decide({ timezone }: FleetConfig, pool: Pool, view: Pick<View, "at" | "observation" | "signals">) {
  const instances = membersOf(view.observation, pool.name).flatMap((instance) => describe(instance, view));
  return decideIdle({ now: view.at, timezone, pool, instances });
}

function describe(instance: Observed, { observation, signals }: Pick<View, "observation" | "signals">): IdleInstance[] {
  const { name, state } = instance;
  const labels = labelsOf(instance);
  if (state === "stopped") return [];
  if (state === "asleep" || state === "hibernated") {
    const wakeAt = labels[Label.wakeAt];
    return [{ name, state, wakeAt: wakeAt === undefined ? undefined : Number(wakeAt) }];
  }
  // The label is as old as the sleep, even while somebody wakes it. Upkeep tells that from a waking that was left.
  if (labels[Label.asleep]) return [{ name, state: "drowsy" }];
  const changing = isUnfinished(instance) || (isRunning(instance) && instance.host.record.pending !== undefined);
  return [{ name, state: "awake", signals: signals.get(name), changing, outside: !inService(observation, instance) }];
}
