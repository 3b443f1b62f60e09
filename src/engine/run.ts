import type { Readable } from "node:stream";
import PQueue from "p-queue";
import { lockedHost, type Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import { soleServersLast } from "../model/headcount.ts";
import { balancerOf, type Instance, isRunning, serves } from "../model/instance.ts";
import { type Observation, servingIn } from "../model/observation.ts";
import { isPaused } from "../model/usage.ts";
import { observe } from "../observe/observe.ts";
import type { Spec } from "../plan/spec.ts";
import { only, type Step, type StepOf } from "../plan/step.ts";
import { waves } from "../policy/waves.ts";
import type { RolloutSummary } from "../release/evidence.ts";
import { deleteUnusedBalancers, ensureShared, pruneShared } from "../steps/shared.ts";
import { membership } from "../steps/traffic.ts";
import { messageOf } from "../support/errors.ts";
import { all, type Failure, throwFailures } from "../support/settle.ts";
import { type InstanceStep, type Products, performStep, StepContext, unplanned } from "./perform.ts";
import type { Reservations } from "./reservations.ts";
import type { Target } from "./rollout/instance-rollout.ts";
import { type RolloutOptions, rollout } from "./rollout/rollout.ts";
import { type Rotated, rotate } from "./rotate.ts";

export interface RunOptions extends Partial<Pick<RolloutOptions, "action" | "snapshot" | "reportDir">> {
  /** The work of a `drain` or `repair` step. */
  whileDown?(instance: Instance): Promise<void>;
  /** The archive that an `adopt` step gives to its instance. */
  adopted?(): Promise<Readable>;
}

export interface Results extends Products {
  rollout?: RolloutSummary | undefined;
  rotated?: Rotated | undefined;
}

interface Agreed {
  spec: Spec;
  steps: readonly Step[];
  unreachable: readonly string[];
  reservations: Reservations;
}

/** A backup passes through this machine. */
const BACKUPS_AT_ONCE = 4;

/**
 * Runs a plan. What happens to one instance holds up no other, except that a failed rollout or rotation stops everything
 * after it, and nothing is removed or put to sleep while something else has failed.
 */
export async function run(
  op: Operation,
  found: Observation & { unrecovered: Failure<string>[] },
  agreed: Agreed,
  options: RunOptions,
): Promise<Results> {
  const { spec, steps, unreachable } = agreed;
  let results: Results;
  try {
    // Servers may gain private addresses, and pools their load balancers.
    const observation = (await ensureShared(op, steps)) ? await observe(op) : found;
    results = await new Runner(op, observation, agreed, options).run();
  } catch (error) {
    await deleteUnusedBalancers(op, steps);
    throw error;
  }

  const redone = new Set(only(steps, "deploy", "provision", "restart", "resize", "remove").map(({ target }) => target));
  const silent = found.instances.filter(({ name }) => unreachable.includes(name));
  // Whoever speaks for a whole pool hears of every member that is still not right.
  if (spec.pools) {
    throwFailures([
      ...found.unrecovered.filter(({ item }) => !redone.has(item)),
      ...silent.flatMap((instance) => ("error" in instance ? [{ item: instance.name, error: instance.error }] : [])),
    ]);
  }
  await pruneShared(op, steps, { all: spec.destroys === true });
  return results;
}

class Runner {
  readonly #op: Operation;
  readonly #observation: Observation;
  readonly #steps: readonly Step[];
  readonly #options: RunOptions;
  readonly #reservations: Reservations;
  readonly #context: StepContext;
  readonly #failures: Failure<string>[] = [];
  readonly #touched = new Set<string>();

  constructor(op: Operation, observation: Observation, agreed: Agreed, options: RunOptions) {
    const { spec, steps, unreachable, reservations } = agreed;
    this.#reservations = reservations;
    this.#op = op;
    this.#observation = observation;
    this.#options = options;
    // A pool moves to a release whole, so one with an unreachable host does not move.
    const stalled = new Set(
      observation.instances.filter(({ name }) => unreachable.includes(name)).map(({ pool }) => pool),
    );
    const pools = new Map([...(spec.pools ?? [])].filter(([name]) => !stalled.has(name)));
    this.#context = new StepContext(op, observation, pools, options);
    this.#steps = steps.filter(
      ({ action, target }) =>
        !((action === "deploy" || action === "defer") && stalled.has(this.#context.found(target).pool)),
    );
  }

  async run(): Promise<Results> {
    const steps = this.#steps;
    const removals = only(steps, "remove");
    const rising = new Set(only(steps, "provision", "start", "wake").map(({ target }) => target));
    const resizes = Object.groupBy(only(steps, "resize"), ({ target }) => (rising.has(target) ? "late" : "early"));
    const backups = new PQueue({ concurrency: BACKUPS_AT_ONCE });

    await this.#each([...removals.filter(({ server }) => server !== undefined), ...only(steps, "remove-preview")]);
    await this.#each(only(steps, "keys"));
    await this.#each(only(steps, "pause", "resume", "limit"));
    await this.#each(only(steps, "prepare", "prune", "prune-set-aside", "snapshot"));
    await backups.addAll(only(steps, "backup").map((step) => () => this.#attempt(step)));
    await this.#inTurn(only(steps, "secrets"));
    await this.#inTurn([
      ...(resizes.early ?? []),
      ...only(steps, "restart", "reboot", "drain", "repair", "restore", "move", "adopt"),
    ]);
    const rotated = await this.#rotate(only(steps, "rotate"));
    const rollout = await this.#deploy(only(steps, "deploy"));
    await this.#confirmBudget();
    await this.#each(only(steps, "create", "provision", "start", "wake", "join", "defer", "preview"));
    for (const late of resizes.late ?? []) await this.#each([late]);
    throwFailures(this.#failures);
    await this.#each(only(steps, "leave"));
    await this.#each([
      ...only(steps, "sleep", "stop", "delete-snapshot"),
      ...removals.filter(({ server }) => server === undefined),
    ]);
    throwFailures(this.#failures);
    return { ...this.#context.products, rollout, rotated };
  }

  async #each(steps: readonly InstanceStep[]): Promise<void> {
    await Promise.all(steps.map((step) => this.#attempt(step)));
    this.#op.signal.throwIfAborted();
  }

  /** A question or a rollout can take minutes. If the budget's room has gone meanwhile, the steps that buy fail. */
  async #confirmBudget(): Promise<void> {
    const steps = this.#steps;
    const buying = [...only(steps, "create", "preview"), ...only(steps, "wake").filter((step) => step.createsServer)];
    if (buying.length === 0) return;
    try {
      await this.#reservations.confirm();
    } catch (error) {
      this.#op.signal.throwIfAborted();
      this.#failures.push(...buying.map(({ target }) => ({ item: target, error })));
    }
  }

  /** Never rejects. */
  async #attempt(step: InstanceStep): Promise<void> {
    const op = this.#op;
    const { target } = step;
    if (op.signal.aborted || this.#failures.some(({ item }) => item === target)) return;
    this.#touched.add(target);
    try {
      op.report("done", target, await timed(op, target, step.action, () => performStep(this.#context, step)));
    } catch (error) {
      if ("optional" in step && step.optional && !op.signal.aborted) {
        op.report("warning", target, `Could not take a ${step.action}: ${messageOf(error)}`);
        return;
      }
      op.report("failed", target, op.signal.aborted ? "interrupted" : (messageOf(error).split("\n")[0] ?? ""));
      this.#failures.push({ item: target, error });
    }
  }

  /** For steps that take an instance down. Those already down go at once; the rest stop at the first failure. */
  async #inTurn(steps: readonly InstanceStep[]): Promise<void> {
    const context = this.#context;
    const { up = [], down = [] } = Object.groupBy(steps, ({ target }) =>
      serves(context.found(target)) ? "up" : "down",
    );
    await this.#each(down);
    const candidates = up.map((step) => ({
      step,
      pool: context.instance(step.target).pool,
      leavesBalancer: balancerOf(context.found(step.target)) !== undefined,
    }));
    const before = this.#failures.length;
    for (const wave of waves(candidates, servingIn(this.#observation))) {
      await this.#each(wave.map(({ step }) => step));
      if (this.#failures.length > before) throwFailures(this.#failures);
    }
  }

  async #rotate(steps: readonly StepOf<"rotate">[]): Promise<Rotated | undefined> {
    if (steps.length === 0) return undefined;
    return timed(this.#op, this.#op.config.name, "rotate", (op) => rotate(op, this.#observation, steps));
  }

  async #deploy(steps: readonly StepOf<"deploy">[]): Promise<RolloutSummary | undefined> {
    if (steps.length === 0) return undefined;
    // A pool moves whole or not at all.
    if (steps.some(({ target }) => this.#failures.some(({ item }) => item === target))) throwFailures(this.#failures);
    // A paused instance skips its prompts, so it would be a poor canary.
    const paused = ({ target }: Step) => Number(isPaused(this.#context.found(target).marks, this.#op.clock.now()));
    const testableFirst = steps.toSorted((a, b) => paused(a) - paused(b));
    const ordered = soleServersLast(this.#observation, testableFirst, ({ target }) => target);
    const targets = await all(ordered.map(({ target }) => this.#target(target)));
    const { action = "deploy", snapshot, reportDir } = this.#options;
    return rollout(this.#op, targets, { action, snapshot, reportDir, serving: servingIn(this.#observation) });
  }

  async #target(name: string): Promise<Target> {
    const op = this.#op;
    const [found, instance] = [this.#context.found(name), this.#context.instance(name)];
    const fresh = isRunning(found) && !this.#touched.has(name);
    const state = fresh ? found.host : await (await lockedHost(op, instance)).inspect(op.signal);
    const { release, since, previous, secrets } = await this.#context.goal(instance.pool);
    const from = state.record.verified?.release;
    if (!release || from === undefined) throw unplanned(name);
    const balancer = fresh ? balancerOf(found) : await membership(op, instance);
    return { instance, state, from, release, since, previous, secrets, balancer };
  }
}
