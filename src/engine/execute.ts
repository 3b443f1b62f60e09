import type { Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import type { Observation } from "../model/observation.ts";
import { purchases } from "../plan/cost.ts";
import { applyRules, type PlanInput, planSteps, touchesBill } from "../plan/planner.ts";
import type { Spec } from "../plan/spec.ts";
import { type Consent, only, type Step } from "../plan/step.ts";
import { all, type Failure } from "../support/settle.ts";
import { lockAndObserve, type Scope } from "./lock.ts";
import { assertPlaceable } from "./placeable.ts";
import { preflight } from "./preflight.ts";
import { removeExpiredPreviews } from "./preview.ts";
import { recoverAll } from "./recover.ts";
import { Reservations } from "./reservations.ts";
import { type Results, type RunOptions, run } from "./run.ts";

/** What a command, job or agent asks for. */
export interface ChangeRequest extends RunOptions {
  scope: Scope;
  /** Gives the spec, from the world as it is under the locks. */
  edit(found: Found): Spec | Promise<Spec>;
  /** For a caller that answers for only a part of the plan. The rules then apply to that part. */
  select?(steps: readonly Step[], found: Observation): Step[];
  /** False leaves interrupted changes as they are. A broken fleet must be able to go, and a sick instance to be copied. */
  recover?: boolean;
}

export interface Found extends Observation {
  /** Instances with an interrupted change that could not be put right. */
  unrecovered: Failure<string>[];
}

export interface Executed extends Results {
  changes: Step[];
  warnings: string[];
}

/** The one way to change the fleet, whoever asks: lock, observe, recover, plan, check, ask, and run. */
export async function execute(op: Operation, consent: Consent, request: ChangeRequest): Promise<Executed> {
  const fleet = op.config.name;
  await using reservations = await Reservations.open(op);
  const locked = await timed(op, fleet, "lock and observe", (op) => lockAndObserve(op, request.scope));
  // A listing that the caller brings may be old, and the provider down.
  const tidies = request.recover !== false && !request.scope.listing;
  const observed = tidies ? await removeExpiredPreviews(op, consent, locked) : locked;
  const found =
    request.recover === false
      ? { ...observed, unrecovered: [] }
      : await recoverAll(op, consent, request.scope, observed);

  const spec = await timed(op, fleet, "make the spec", async () => request.edit(found));
  const { input, steps, warnings, unreachable, cost } = await timed(op, fleet, "plan", (op) =>
    checkedPlan(op, found, spec, request.select),
  );
  // A new instance has no host, so its name comes after every other lock without crossing their order.
  const names = new Set([...purchases(input, steps).keys(), ...only(steps, "wake").map(({ target }) => target)]);
  await all([...names].map((name) => op.locks.name(name)));
  if (input.catalog) await reservations.reserve({ ...input, catalog: input.catalog }, steps);
  if (steps.length > 0 || spec.pools) await consent({ changes: steps, warnings, cost });

  const results = await run(
    op,
    found,
    { spec: request.select ? keepingReleases(spec) : spec, steps, unreachable, reservations },
    request,
  );
  return { ...results, changes: steps, warnings };
}

/** Plans a spec, and throws whatever can be known against that plan. It changes nothing. */
export async function checkedPlan(op: Operation, found: Observation, spec: Spec, select?: ChangeRequest["select"]) {
  const input = await planInput(op, found, spec);
  const whole = planSteps(spec, input);
  const plan = select ? applyRules(spec, input, select(whole.steps, found)) : whole;
  await assertPlaceable(op, found, plan.steps);
  if (plan.refusals[0]) throw plan.refusals[0];
  await preflight(op, found, plan.steps);
  return { ...plan, input };
}

/** A pool moves whole or not at all, so a part of a plan brings instances to the release that their pool has. */
function keepingReleases(spec: Spec): Spec {
  return { ...spec, pools: new Map([...(spec.pools ?? [])].map(([name, { release: _, ...rest }]) => [name, rest])) };
}

/** Fetches what the planner needs to know for this spec, and no more. */
export async function planInput(op: Operation, observation: Observation, spec: Spec): Promise<PlanInput> {
  const { config, provider, clock, signal } = op;
  const sleeps = spec.instances?.values().some(({ presence }) => presence === "asleep" || presence === "hibernated");
  const owes = sleeps && config.schedule.some(({ job }) => job === "backup");
  return {
    config,
    observation,
    now: clock.now(),
    defaults: provider.lifecycle?.defaults,
    catalog: touchesBill(spec) ? await provider.catalog(signal) : undefined,
    // Backups that cannot be listed are taken to be missing. Taking the owed one then says what is wrong.
    backups: owes
      ? await op
          .vault()
          .then((vault) => vault.list(signal))
          .catch(() => [])
      : undefined,
  };
}
