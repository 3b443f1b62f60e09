import {
  bestEffort,
  newId,
  type Operation,
  recorded,
  type StepTime,
  under,
  unstoppable,
} from "../../context/operation.ts";
import { collectingTimes, timed } from "../../context/timing.ts";
import { waves } from "../../policy/waves.ts";
import { describeSetAside, type RolloutSummary } from "../../release/evidence.ts";
import { pruneBackups } from "../../steps/backups.ts";
import { applyRetention } from "../../steps/retention.ts";
import { warnOfUnusable } from "../../steps/smoke.ts";
import { pruneSnapshots, takeSnapshot } from "../../steps/snapshots.ts";
import { all, failuresOf } from "../../support/settle.ts";
import { duration } from "../../support/words.ts";
import { InstanceRollout, type Target } from "./instance-rollout.ts";
import { conclude, type Setback } from "./outcome.ts";
import { rollBack } from "./roll-back.ts";

export interface RolloutOptions {
  /** For the history. */
  action: "deploy" | "rollback";
  /** False skips the snapshot that a pool's settings ask for. */
  snapshot?: boolean | undefined;
  reportDir?: string | undefined;
  /** How many members each pool's load balancer has. */
  serving(pool: string): number;
}

/** Moves all these instances to their releases, or none of them. The caller holds their locks. */
export function rollout(
  outer: Operation,
  targets: readonly Target[],
  options: RolloutOptions,
): Promise<RolloutSummary> {
  const times: StepTime[] = [];
  // Recovery takes one host's commit as proof for all that share its id, so nothing else may share it.
  const op = collectingTimes({ ...outer, id: newId() }, times);
  const parts = targets.map((target) => new InstanceRollout(target));
  const target = [...new Set(parts.map(({ pool }) => pool.name))].join(", ");
  const reason = [...new Set(parts.map(({ evidence }) => `release ${evidence.from} → ${evidence.to}`))].join(", ");
  return recorded(op, { action: options.action, target, reason }, async () => {
    const startedAt = op.clock.now();
    const ahead = new AbortController();
    const staging = under(op, AbortSignal.any([op.signal, ahead.signal]));
    const staged = new Map(parts.map((part) => [part, stage(staging, part, options, ahead)]));

    const setback = await advance(op, parts, staged, ahead.signal, options).catch((error: unknown) => ({ error }));
    if (setback) {
      ahead.abort();
      await rollBack(unstoppable(op), parts, staged, options.serving);
      return conclude(op, { parts, startedAt, times, setback, reportDir: options.reportDir });
    }
    // From the first commit on, recovery finishes the rollout instead of undoing it.
    const unrecorded = await failuresOf(parts, (part) =>
      timed(unstoppable(op), part.instance.name, "commit", (op) => part.commit(op)),
    );
    if (unrecorded.length === 0) await tidy(op, parts);
    return conclude(op, { parts, startedAt, times, unrecorded, reportDir: options.reportDir });
  });
}

/** Never rejects: the first failure aborts `ahead`, with itself as the reason, and so stops the rollout. */
function stage(op: Operation, part: InstanceRollout, options: RolloutOptions, ahead: AbortController): Promise<void> {
  const snapshot = options.snapshot !== false && part.pool.deploy.snapshot !== false;
  return part.stage(op, { snapshot }).catch((error: unknown) => ahead.abort(error));
}

async function advance(
  op: Operation,
  parts: readonly InstanceRollout[],
  staged: ReadonlyMap<InstanceRollout, Promise<void>>,
  stagingFailed: AbortSignal,
  { serving }: RolloutOptions,
): Promise<Setback | undefined> {
  const ready = async (some: readonly InstanceRollout[]) => {
    await Promise.all(some.map((part) => staged.get(part)));
    stagingFailed.throwIfAborted();
  };
  // One instance validates each distinct config, before any gateway is touched.
  const order = waves(parts, serving);
  const runtimes = new Set<string>();
  const firsts = order.flat().filter(({ to }) => !runtimes.has(to.runtime) && runtimes.add(to.runtime));
  await ready(firsts);
  await all(firsts.map((part) => part.validate(op)));

  for (const wave of order) {
    await ready(wave);
    const failures = await all(wave.map((part) => switchOver(op, part)));
    if (failures.flat().length > 0) return { failures: failures.flat() };
  }
  return undefined;
}

async function switchOver(op: Operation, part: InstanceRollout) {
  const { instance, evidence } = part;
  const failures = await part.switchOver(op);
  if (failures.length > 0) {
    op.report("failed", instance.name, `failed its smoke tests on release ${part.to.id}`);
    return failures.map((result) => ({ part, result }));
  }
  evidence.outcome = "deployed";
  warnOfUnusable(op, instance.name, evidence.checks.after);
  if (evidence.setAside) op.report("warning", instance.name, describeSetAside(instance.name, evidence.setAside));
  op.report("done", instance.name, `switched to release ${part.to.id} (${duration(evidence.timings.switch ?? 0)})`);
  return [];
}

function tidy(op: Operation, parts: readonly InstanceRollout[]): Promise<unknown> {
  const tidyOne = async ({ instance, pool, evidence, to, safeguard }: InstanceRollout) => {
    const { snapshotAfter, keepSnapshots: keep } = pool.deploy;
    await bestEffort(op, instance.name, "apply retention", () => applyRetention(op, instance));
    if (safeguard === "backup") await pruneBackups(op, instance.name, "deploy", keep);
    if (!op.provider.snapshots) return;
    if (snapshotAfter) {
      const reason = `release ${to.id} passed its smoke tests`;
      evidence.snapshots.after = (await takeSnapshot(op, instance, { kind: "known-good", reason })).id;
      op.report("done", instance.name, "took a known-good snapshot");
    }
    await pruneSnapshots(op, [instance.name], { kinds: ["deploy", "known-good"], keep, inUse: [] });
  };
  return Promise.all(
    parts.map((part) =>
      bestEffort(op, part.instance.name, "tidy up", () =>
        timed(op, part.instance.name, "tidy up", () => tidyOne(part)),
      ),
    ),
  );
}
