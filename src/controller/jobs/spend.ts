import { z } from "zod";
import type { Pool } from "../../config/types.ts";
import type { Operation } from "../../context/operation.ts";
import { execute } from "../../engine/execute.ts";
import { type InstanceState, isRunning, isSleeping } from "../../model/instance.ts";
import { membersOf } from "../../model/observation.ts";
import { isPaused, mergeCounts, spentSoFar, usageByDay } from "../../model/usage.ts";
import { parseStoredUsage, USAGE_COLLECTION } from "../../observe/usage.ts";
import type { InstanceSpec } from "../../plan/spec.ts";
import { spendingSteps } from "../../plan/spending.ts";
import type { Consent } from "../../plan/step.ts";
import { type Count, dayOf } from "../../plugin/spend.ts";
import { pauseDue, type SpendInput, standings, type Watch, watchPause, watchSchema } from "../../policy/spend.ts";
import { recordUsage } from "../../steps/usage.ts";
import { SECOND, withTimeout } from "../../support/clock.ts";
import { hasCode } from "../../support/errors.ts";
import { timestamp } from "../../support/words.ts";
import { ASK_TIMEOUT } from "../monitor/usage-watch.ts";
import type { Job, Round } from "./job.ts";

/** By instance: the alerts that people have had, and what is known of its pause. */
const memorySchema = z.record(z.string(), z.object({ told: z.array(z.string()), watch: watchSchema.optional() }));

/** The stored counts, by what was last heard of an instance or else by its labels. It spares the store most ticks. */
const recorded = new WeakMap<object, Count[]>();

interface Evidence {
  counts: Count[];
  watch: Watch | undefined;
  /** Set when its gateway answers, and has no plugin that could pause it. */
  unmetered: boolean;
  /** Set when it is paused and its gateway runs, on a host that answers and cannot be inspected. */
  unchecked: boolean;
}

/** Records each instance's model usage, tells people as it nears its budget, and pauses and resumes it. */
export const spend: Job = async (round) => {
  for (const pool of round.world.config.pools) await checkPool(round, pool);
};

async function checkPool(round: Round, pool: Pool): Promise<void> {
  const { view, memory } = round;
  const { timezone } = round.world.config;
  const key = `spend:${pool.name}`;
  const before = (await memory.read(key, memorySchema)) ?? {};
  const after: typeof before = {};
  for (const instance of membersOf(view.observation, pool.name)) {
    const { name: target } = instance;
    const heard = view.usage.get(target);
    const counts = heard || pool.modelBudget ? await countsOf(round, instance) : [];
    const held = instance.marks.paused !== undefined || (isRunning(instance) && instance.host.modelLimits);
    if (!pool.modelBudget && !held) continue;
    const input = inputOf(instance, counts, { now: view.at, timezone, pool });
    const told = tell(round, target, input, counts, before[target]?.told ?? []);
    // A gateway that has been down may tell of calls from before, so it is watched from the start again.
    const up = heard !== undefined && isRunning(instance) && instance.host.service === "running";
    const watch = up ? watchPause(before[target]?.watch, counts, input, heard.report?.paused).watch : undefined;
    if (told.length > 0 || watch) after[target] = { told, watch };

    const unchecked = await runsUnchecked({ ...round.world, signal: new AbortController().signal }, instance);
    const evidence = { counts, watch, unmetered: up && heard.unmetered, unchecked };
    const [step] = stepsFor(instance, editFor(instance, input, evidence), pool, timezone);
    if (!step) continue;
    round.start({
      key: `spend:${target}`,
      entries: [{ action: step.action, target, reason: step.reason }],
      occupies: [target],
      longestPause: 15 * SECOND,
      run: (op, consent) => enforce(op, consent, round, { target, pool, evidence }),
    });
  }
  await memory.write(key, after, before);
}

async function countsOf({ world, view, dryRun }: Round, instance: InstanceState): Promise<Count[]> {
  const heard = view.usage.get(instance.name);
  const known = recorded.get(heard ?? instance.marks);
  if (known) return known;
  const fresh = [...(heard?.report?.counts ?? []), ...(heard?.transcribed ?? [])];
  const stored = async () => parseStoredUsage(instance.name, await world.store.get(USAGE_COLLECTION, instance.name));
  const counts =
    heard && !dryRun
      ? await recordUsage(world, instance, fresh)
      : mergeCounts((await stored())?.counts ?? [], fresh, dayOf(view.at, world.config.timezone));
  recorded.set(heard ?? instance.marks, counts);
  return counts;
}

function inputOf(
  { marks }: InstanceState,
  counts: readonly Count[],
  { now, timezone, pool }: { now: number; timezone: string; pool: Pool },
): SpendInput {
  return { now, timezone, budget: pool.modelBudget, marks, spent: spentSoFar(counts, marks, dayOf(now, timezone)) };
}

/** Raises each alert once, and gives those that still apply. */
function tell(round: Round, target: string, input: SpendInput, counts: Count[], told: readonly string[]): string[] {
  if (!input.budget) return [];
  const until = pauseDue(input)?.until ?? input.marks.paused;
  const paused = input.budget.action === "pause" && until !== undefined;
  const cure = paused ? `, and is paused until ${timestamp(until)}. \`creel resume ${target}\` ends the pause.` : ".";
  const month = dayOf(input.now, input.timezone).slice(0, 7);
  const unpriced = usageByDay(counts, {}).flatMap(({ day, unpriced }) => (day.startsWith(month) ? unpriced : []));
  const alerts = [
    ...standings(input).map(({ key, text, usedUp }) => ({ cause: key, reason: `${text}${usedUp ? cure : "."}` })),
    ...[...new Set(unpriced)].slice(0, 5).map((model) => ({
      cause: `${month}:${model}`,
      reason: `no price is known for ${model}, so its model budget does not count those calls.`,
    })),
  ];
  for (const alert of alerts) if (!told.includes(alert.cause)) round.alert({ target, ...alert });
  return alerts.map(({ cause }) => cause);
}

function editFor(instance: InstanceState, input: SpendInput, evidence: Evidence): InstanceSpec {
  const { pool, marks } = instance;
  const due = pauseDue(input);
  const until = due?.until ?? (isPaused(marks, input.now) ? marks.paused : undefined);
  if (until === undefined) {
    const over = marks.paused !== undefined;
    return over ? { pool, spending: { state: "resumed" }, reason: "its model budget has renewed" } : { pool };
  }
  if (evidence.unchecked) {
    const reason = "it is paused and its host cannot be inspected, so its gateway is stopped";
    return { pool, spending: { state: "paused", until, stopsGateway: true }, reason };
  }
  const ignored = evidence.watch && watchPause(evidence.watch, evidence.counts, input).broken;
  const fault = evidence.unmetered
    ? "its release has no plugin that can pause it"
    : ignored && "it has called a model while paused";
  const stopsGateway = Boolean(fault) && isRunning(instance) && instance.host.service === "running";
  const reason = [due?.reason, stopsGateway && `${fault}, so its gateway is stopped`].filter(Boolean).join("; ");
  return { pool, spending: { state: "paused", until, stopsGateway }, reason };
}

/** A server that the provider is working on, or that is still being built, can wait. */
function stepsFor(instance: InstanceState, edit: InstanceSpec, pool: Pool, timezone: string) {
  const atRest = isRunning(instance) || isSleeping(instance) || ["stopped", "unreachable"].includes(instance.phase);
  return atRest ? spendingSteps(instance, edit, { pool, timezone }) : [];
}

/** Decides again under the locks, since a person may have resumed the instance since it was seen. */
async function enforce(
  op: Operation,
  consent: Consent,
  round: Round,
  { target, pool, evidence }: { target: string; pool: Pool; evidence: Evidence },
): Promise<void> {
  let unchecked = false;
  const { changes } = await execute(op, consent, {
    scope: { pools: [pool.name], instances: [target], confirmsLabels: true },
    recover: false,
    async edit({ instances }) {
      const instance = instances.find(({ name }) => name === target);
      if (!instance) return {};
      const input = inputOf(instance, evidence.counts, { now: op.clock.now(), timezone: op.config.timezone, pool });
      const unmetered = evidence.unmetered && (await lacksMeter(op, instance));
      unchecked = evidence.unchecked && (await runsUnchecked(op, instance));
      const edit = editFor(instance, input, { ...evidence, unmetered, unchecked });
      return { instances: new Map([[target, { spending: { state: "as labelled" }, ...edit }]]) };
    },
  });
  for (const step of changes) {
    if (step.action === "resume") round.announce(step);
    if (step.action !== "pause" || !step.stopsGateway) continue;
    const cure = unchecked ? "`creel status` says what is wrong." : `\`creel resume ${target}\` starts it again.`;
    round.alert({ target, cause: "stopped", reason: `${step.reason}. ${cure}` });
  }
}

async function lacksMeter(op: Operation, instance: InstanceState): Promise<boolean> {
  if (!isRunning(instance) || !instance.readiness.ready) return false;
  const { gateway } = await op.connections.open(instance, op.signal);
  const report = await withTimeout(op, ASK_TIMEOUT, (signal) => gateway.usage(signal)).catch((error: unknown) => {
    if (op.signal.aborted || hasCode(error, "host_unreachable")) throw error;
  });
  return report === undefined;
}

/** The agent can damage the files that an inspection reads. A listed host may also hold another agent, which is left alone. */
async function runsUnchecked(
  op: Pick<Operation, "connections" | "clock" | "signal">,
  instance: InstanceState,
): Promise<boolean> {
  if (instance.phase !== "unreachable" || !isPaused(instance.marks, op.clock.now())) return false;
  const others = instance.server.ssh?.trust ? ["foreign_install", "host_moved", "move_unfinished"] : [];
  if (hasCode(instance.error, "host_unreachable", ...others)) return false;
  return withTimeout(op, ASK_TIMEOUT, async (signal) => {
    const { service } = await op.connections.open(instance, signal);
    return (await service.status(signal)) === "running";
  }).catch(() => false);
}
