import type { Pool } from "../../config/types.ts";
import type { Consent } from "../../fleet/change.ts";
import { isUnfinished } from "../../fleet/headcount.ts";
import { isRunning, membersOf, type Observation, type Observed, type Running } from "../../fleet/observation.ts";
import { carryOut } from "../../fleet/request.ts";
import {
  decideRemedies,
  type Patient,
  type RemediesMemory,
  type Remedy,
  remediesMemory,
} from "../../policy/remedies.ts";
import { expiredReleases } from "../../policy/retention.ts";
import { hostOf, type Operation, recorded, tidying } from "../../rollout/operation.ts";
import { takeSnapshot } from "../../rollout/snapshots.ts";
import { MINUTE } from "../../support/clock.ts";
import type { View } from "../controller.ts";
import { type Job, poolKey, type Round } from "./job.ts";
import { lookAgain, signalsAgain } from "./look-again.ts";
import { onceFree } from "./once-free.ts";

/** The two that are being written to stay: deleting them would free nothing, and they tell what went wrong. */
const REMOVE_OLD_LOGS = 'find "$CREEL_HOME/logs" -type f ! -name gateway.log ! -name openclaw.log -delete';

type Treatment = Extract<Remedy, { action: "restart" | "prune" | "resize" }>;
type Case = { observation: Observation; instance: Running };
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
      const started = round.start({
        // A pool's instances are treated in turn, so that they are never all down for it.
        key: `${action}:${pool.name}`,
        deeds: [{ action, target, reason }],
        occupies: [target],
        longestPause: MINUTE,
        // The attempt is counted now, so a lock must not turn it away.
        run: (op, consent) =>
          onceFree(op, action, async (own) => {
            const found = await reexamine(own, round.view, pool, before, decision);
            if (!found) return refund(own, round, key, target, before);
            if (action !== "prune") round.announce({ action, target, reason });
            await treat(own, consent, found, decision);
          }),
      });
      if (!started) memory[target] = before[target] ?? {};
    }
  }
  const noted = Object.entries(memory).filter(([, chart]) => Object.values(chart).some((note) => note !== undefined));
  await round.memory.write(key, Object.fromEntries(noted), before);
}

/** Looks again under the instance's lock. Undefined if the treatment is no longer called for. */
async function reexamine(
  op: Operation,
  view: View,
  pool: Pool,
  memory: RemediesMemory,
  treatment: Treatment,
): Promise<Case | undefined> {
  const { target } = treatment;
  const observation = await lookAgain(op, view.observation, pool, [target]);
  const signals = await signalsAgain(op, view.signals, observation, [target]);
  const { decisions } = decide(pool, { at: op.clock.now(), observation, signals }, memory, () => false);
  const verdict = decisions.find((decision) => decision.target === target);
  const stands = verdict?.action === treatment.action || (verdict?.action === "hold" && verdict.cause === "in-turn");
  const instance = observation.instances.filter(isRunning).find(({ name }) => name === target);
  return stands && instance ? { observation, instance } : undefined;
}

/** Often a person had only taken the gateway down for a while. A real fault must still get its snapshot and its attempts. */
async function refund(
  op: Operation,
  { memory }: Round,
  key: string,
  target: string,
  before: RemediesMemory,
): Promise<void> {
  const { sickSince: _, ...chart } = before[target] ?? {};
  await memory.write(key, { ...(await memory.read(key, remediesMemory)), [target]: chart });
  op.report("done", target, "needs no remedy any more");
}

async function treat(
  op: Operation,
  consent: Consent,
  { observation, instance }: Case,
  treatment: Treatment,
): Promise<void> {
  const { target, reason } = treatment;
  switch (treatment.action) {
    case "prune":
      return recorded(op, { action: "prune", target, reason }, () => prune(op, instance));
    case "resize":
      await carryOut(op, consent, observation, [
        { action: "resize", target, plans: [treatment.plan], growDisk: true, reason },
      ]);
      return;
    case "restart":
      if (treatment.snapshot && op.provider.snapshots) {
        const request = { kind: "forensic", reason: `before a restart: ${reason}` } as const;
        await tidying(op, target, "take a forensic snapshot", () => takeSnapshot(op, instance, request));
      }
      await carryOut(op, consent, observation, [{ action: "restart", target, reason }]);
  }
}

/** Only what is Creel's own. The release before the current one stays, for a rollback. */
async function prune(op: Operation, instance: Running): Promise<void> {
  const host = await hostOf(op, instance);
  const { exitCode, output } = await host.run(REMOVE_OLD_LOGS, op.signal);
  if (exitCode !== 0) op.report("warning", instance.name, `Could not remove old logs: ${output}`);
  const expired = expiredReleases(instance.host.releases, instance.host.record, 1);
  if (expired.length > 0) await host.releases.remove(expired, op.signal);
  op.report("done", instance.name, "lost its old logs and releases");
}

function decide(pool: Pool, seen: Seen, memory: RemediesMemory, busy: (name: string) => boolean) {
  const instances = membersOf(seen.observation, pool.name).flatMap((instance) => patientOf(instance, seen, busy));
  return decideRemedies({ now: seen.at, pool, instances, memory });
}

function patientOf(instance: Observed, { signals }: Seen, busy: (name: string) => boolean): Patient[] {
  if (isUnfinished(instance) || !instance.server) return [];
  const { name, server } = instance;
  const common = { name, plan: server.plan, signals: signals.get(name), changing: busy(name), diskUse: undefined };
  if (instance.state === "unreachable") return [{ ...common, gateway: "unreachable" }];
  // A reboot or a resize does not wipe its chart.
  if (instance.state === "busy") return [{ ...common, gateway: "unreachable", changing: true }];
  if (!isRunning(instance)) return [];
  const { service, record, diskUsedPercent } = instance.host;
  const gateway = service !== "running" ? "down" : instance.readiness.ready ? "ready" : "unready";
  return [{ ...common, gateway, changing: common.changing || !!record.pending, diskUse: diskUsedPercent / 100 }];
}
