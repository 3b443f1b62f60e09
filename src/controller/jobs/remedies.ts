import type { Pool } from "../../config/types.ts";
import type { Operation } from "../../context/operation.ts";
import { execute } from "../../engine/execute.ts";
import { type InstanceState, isRunning, isUnfinished, type Running } from "../../model/instance.ts";
import { membersOf, type Observation } from "../../model/observation.ts";
import type { Spec } from "../../plan/spec.ts";
import type { Consent, Step } from "../../plan/step.ts";
import {
  decideRemedies,
  type InstanceHealth,
  type RemediesMemory,
  type Remedy,
  remediesMemory,
} from "../../policy/remedies.ts";
import { MINUTE } from "../../support/clock.ts";
import type { View } from "../controller.ts";
import { type Hold, type Job, poolKey, type Round } from "./job.ts";
import { assertNoRollout, executeOn, signalsAgain } from "./look-again.ts";
import { onceFree } from "./once-free.ts";

type ActiveRemedy = Extract<Remedy, { action: "restart" | "prune" | "resize" }>;
type Seen = Pick<View, "at" | "observation" | "signals">;

export const remedies: Job = async (round) => {
  for (const pool of round.world.config.pools) await remedyPool(round, pool);
};

async function remedyPool(round: Round, pool: Pool): Promise<void> {
  const key = `remedies:${pool.name}`;
  const before = (await round.memory.read(key, remediesMemory)) ?? {};
  const busy = (name: string) => round.taken(name) || round.taken(poolKey(pool.name));
  const { decisions, memory } = decide(pool, round.view, before, busy);
  for (const decision of decisions) {
    const { action, target, reason } = decision;
    if (decision.action === "alert") {
      round.alert(decision);
    } else if (decision.action === "hold") {
      if (!busy(target)) round.hold(decision);
    } else {
      // A gateway that is down gets no requests, so it loses nothing by staying in its load balancer.
      const offline = action === "restart" && round.view.outage !== undefined;
      const frozen = isFrozen(decision);
      const started = round.start({
        // A pool's instances get their remedies in turn, so that they are never all down for it. A frozen one is down.
        key: `${action}:${frozen ? target : pool.name}`,
        entries: [{ action, target, reason }],
        occupies: [target],
        longestPause: MINUTE,
        offline,
        // The attempt is counted now, so a lock must not turn it away.
        run: (op, consent) =>
          onceFree(op, action, (own) => applyRemedy(own, consent, round, { pool, before, remedy: decision, offline })),
      });
      if (!started) memory[target] = before[target] ?? {};
      else if (frozen) round.alert(frozenAlert(decision, round.view.at), { urgent: true });
    }
  }
  const noted = Object.entries(memory).filter(([, notes]) => Object.values(notes).some((note) => note !== undefined));
  await round.memory.write(key, Object.fromEntries(noted), before);
}

function isFrozen(remedy: Remedy | undefined): boolean {
  return remedy?.action === "restart" && remedy.frozen;
}

/** With the time in its cause, a second freeze within the hour is not taken for a repeat. */
function frozenAlert({ target, reason }: Remedy, at: number): Hold {
  const cause = `frozen ${at}`;
  return { target, cause, reason: `${reason}. Unless it answers one more probe, it is killed and started again.` };
}

interface Attempt {
  pool: Pool;
  /** The pool's memory from before the attempt was counted. */
  before: RemediesMemory;
  remedy: ActiveRemedy;
  offline: boolean;
}

async function applyRemedy(op: Operation, consent: Consent, round: Round, attempt: Attempt): Promise<void> {
  const { pool, before, remedy, offline } = attempt;
  const { action, target, reason } = remedy;
  const seen = round.view.observation;
  const edit = async (found: Observation): Promise<Spec> => {
    if (!(await stillNeeded(op, round.view, found, attempt))) {
      await uncount(op, round, `remedies:${pool.name}`, target, before);
      return {};
    }
    if (action !== "prune") round.announce({ action, target, reason });
    return specOf(op, attempt);
  };
  if (!offline) return executeOn(op, consent, { seen, pool, instances: [target] }, { edit });
  await assertNoRollout(op, seen, pool.name);
  const listing = { ...seen, instances: membersOf(seen, pool.name) };
  await execute(op, consent, { scope: { listing, instances: [target] }, recover: false, edit });
}

async function stillNeeded(
  op: Operation,
  view: View,
  observation: Observation,
  { pool, before, remedy }: Attempt,
): Promise<boolean> {
  const { action, target } = remedy;
  const signals = await signalsAgain(op, view.signals, observation, [target]);
  const { decisions } = decide(pool, { at: op.clock.now(), observation, signals }, before, () => false);
  const verdict = decisions.find((decision) => decision.target === target);
  if (isFrozen(remedy) && !isFrozen(verdict)) return false;
  const stands = verdict?.action === action || (verdict?.action === "hold" && verdict.cause === "in-turn");
  return stands && observation.instances.some((instance) => instance.name === target && isRunning(instance));
}

/** Often a person had only taken the gateway down for a while. A real fault must still get its snapshot and its attempts. */
async function uncount(
  op: Operation,
  { memory }: Round,
  key: string,
  target: string,
  before: RemediesMemory,
): Promise<void> {
  const { sickSince: _, ...notes } = before[target] ?? {};
  await memory.write(key, { ...(await memory.read(key, remediesMemory)), [target]: notes });
  op.report("done", target, "needs no remedy any more");
}

function specOf({ provider }: Operation, { pool, remedy, offline }: Attempt): Spec {
  const { target, reason } = remedy;
  switch (remedy.action) {
    case "prune":
      return { tasks: [{ action: "prune", target, reason }] };
    case "resize":
      return {
        instances: new Map([[target, { pool: pool.name, resize: { plans: [remedy.plan], growDisk: true }, reason }]]),
      };
    case "restart": {
      const copy: Step = {
        action: "snapshot",
        target,
        kind: "forensic",
        optional: true,
        reason: `before a restart: ${reason}`,
      };
      const copies = remedy.snapshot && provider.snapshots && !offline ? [copy] : [];
      return { tasks: [...copies, { action: "restart", target, offline, frozen: remedy.frozen, reason }] };
    }
  }
}

function decide(pool: Pool, seen: Seen, memory: RemediesMemory, busy: (name: string) => boolean) {
  const instances = membersOf(seen.observation, pool.name).flatMap((instance) => patientOf(instance, seen, busy));
  return decideRemedies({ now: seen.at, pool, instances, memory });
}

function patientOf(instance: InstanceState, { signals }: Seen, busy: (name: string) => boolean): InstanceHealth[] {
  if (isUnfinished(instance) || !instance.server) return [];
  const { name, server } = instance;
  const unknown = { process: undefined, diskUse: undefined };
  const common = { name, plan: server.plan, signals: signals.get(name), changing: busy(name), ...unknown };
  if (instance.phase === "unreachable") return [{ ...common, gateway: "unreachable" }];
  // A reboot or a resize does not reset what is noted of it.
  if (instance.phase === "busy") return [{ ...common, gateway: "unreachable", changing: true }];
  if (!isRunning(instance)) return [];
  // Creel stopped that gateway to keep it from its model, and starts it when the pause ends.
  if (instance.marks.paused !== undefined && instance.host.service === "stopped") return [];
  const { process, record, diskUsedPercent } = instance.host;
  const changing = common.changing || !!record.pending;
  return [{ ...common, gateway: gatewayOf(instance), process, changing, diskUse: diskUsedPercent / 100 }];
}

function gatewayOf({ host, readiness }: Running): InstanceHealth["gateway"] {
  if (host.service !== "running") return "down";
  if (readiness.ready) return "ready";
  return readiness.silent ? "silent" : "unready";
}
