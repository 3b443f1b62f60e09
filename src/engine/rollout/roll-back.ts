import { bestEffort, lockedHost, type Operation } from "../../context/operation.ts";
import { timed } from "../../context/timing.ts";
import { waves } from "../../policy/waves.ts";
import type { CheckResult } from "../../release/evidence.ts";
import { pruneBackups } from "../../steps/backups.ts";
import { checkName, failed, ONLY_READY, READY, smokeTest } from "../../steps/smoke.ts";
import { pruneSnapshots } from "../../steps/snapshots.ts";
import { messageOf } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import { type Doubt, onlyTheModel, undo } from "../undo.ts";
import type { InstanceRollout } from "./instance-rollout.ts";

/** Returns every instance that a rollout changed, and notes in each part's evidence how that went. Never throws. */
export async function rollBack(
  op: Operation,
  parts: readonly InstanceRollout[],
  staged: ReadonlyMap<InstanceRollout, Promise<void>>,
  serving: (pool: string) => number,
): Promise<void> {
  const passed = new Set(parts.filter(({ evidence }) => evidence.outcome === "deployed").map(({ to }) => to.id));
  const undoOne = async (part: InstanceRollout) => {
    await staged.get(part);
    await undoPart(op, part, doubtFor(op, part, parts, passed.has(part.to.id)));
  };
  // Those that serve the new release from inside a balancer restart in turn, after the ones that are out have rejoined.
  const inTurn = parts.filter(({ leavesBalancer, evidence }) => leavesBalancer && evidence.outcome === "deployed");
  await Promise.all(parts.filter((part) => !inTurn.includes(part)).map(undoOne));
  for (const wave of waves(inTurn, serving)) await Promise.all(wave.map(undoOne));

  // A pipeline that fails again and again must not pile up snapshots. But an instance that is down may need an old one.
  const sound = parts.filter(
    ({ evidence: { snapshots, outcome, checks } }) =>
      snapshots.before && outcome !== "stranded" && !failed(checks.rollback).some(({ check }) => check === READY),
  );
  await Promise.all(
    sound.map((part) => bestEffort(op, part.instance.name, "prune old snapshots", () => pruneCopies(op, part))),
  );
}

async function pruneCopies(op: Operation, { instance, safeguard, switched }: InstanceRollout): Promise<void> {
  const { name, pool } = instance;
  // One that was never switched has had no checks.
  if (!switched && !(await (await lockedHost(op, instance)).gateway.readiness(op.signal)).ready) return;
  await (safeguard === "snapshot"
    ? pruneSnapshots(op, [name], { kinds: ["deploy"], keep: pool.deploy.keepSnapshots, inUse: [] })
    : pruneBackups(op, name, "deploy", pool.deploy.keepSnapshots));
}

async function undoPart(op: Operation, part: InstanceRollout, doubt: Doubt): Promise<void> {
  const { instance, evidence } = part;
  const started = op.clock.now();
  try {
    const { checks, ...result } = await timed(op, instance.name, "rollback", (op) => undo(op, instance, doubt));
    delete evidence.setAside;
    Object.assign(evidence, result);
    evidence.checks.rollback = [...checks, ...(result.outcome === "stranded" ? [] : await recheckChannels(op, part))];
  } catch (error) {
    if (part.switched) Object.assign(evidence, { outcome: "stranded", problem: messageOf(error) });
    else
      op.report(
        "warning",
        instance.name,
        `It was not changed, but its host could not record that: ${messageOf(error)}`,
      );
  }
  if (!part.switched && evidence.outcome !== "stranded") {
    evidence.outcome = "untouched";
    op.report("done", instance.name, `left on release ${evidence.from}`);
    return;
  }
  evidence.timings.rollback = op.clock.now() - started;
  if (evidence.outcome === "stranded") op.report("failed", instance.name, "did not recover");
  else op.report("done", instance.name, `back on release ${evidence.from} (${duration(evidence.timings.rollback)})`);
}

/**
 * A channel that stays down on the old release was not broken by the new one. This comes after the undoing and is no
 * part of it, since neither a restart nor a restore mends a chat service.
 */
async function recheckChannels(
  op: Operation,
  { instance, evidence, workingChannels }: InstanceRollout,
): Promise<CheckResult[]> {
  const broken = failed(evidence.checks.after).map(({ check }) => check);
  const channels = workingChannels.filter((channel) => broken.includes(checkName(channel)));
  if (channels.length === 0) return [];
  const results = await smokeTest(op, instance, { ...ONLY_READY, channels }, 0).catch(() => []);
  return results.filter(({ check }) => check !== READY);
}

/** The release did not do this if an instance that the rollout never touched now fails the same checks. */
function doubtFor(
  op: Operation,
  { pool, evidence }: InstanceRollout,
  parts: readonly InstanceRollout[],
  passedOnce: boolean,
): Doubt {
  return async (failures, expectations) => {
    // Failing turns point at the release only if they worked just before it, and have never worked with it.
    const modelSuspect = passedOnce || evidence.checks.before.length === 0;
    if (modelSuspect && (await onlyTheModel(failures, expectations))) return true;
    const witness = parts.find((other) => other.pool === pool && !other.switched);
    if (!witness) return false;
    const results = await smokeTest(op, witness.instance, expectations, 0).catch(() => []);
    return failures.every(({ check }) => failed(results).some((result) => result.check === check));
  };
}
