import type { Operation } from "../context/operation.ts";
import { execute, planInput } from "../engine/execute.ts";
import { assertPlaceable } from "../engine/placeable.ts";
import type { Observation } from "../model/observation.ts";
import { observe } from "../observe/observe.ts";
import { costOf } from "../plan/cost.ts";
import { declaredSpec } from "../plan/declared.ts";
import { planSteps } from "../plan/planner.ts";
import { expiredPreviews } from "../plan/previews.ts";
import { planRecovery } from "../plan/recovery.ts";
import type { Spec } from "../plan/spec.ts";
import { type Consent, type CostChange, only, type Step } from "../plan/step.ts";
import { need } from "../providers/capabilities.ts";
import type { RolloutSummary } from "../release/evidence.ts";
import { type Built, buildReleases } from "../release/pools.ts";
import { sharedSpec } from "../steps/shared.ts";
import { type MessageWake, messageWakes, unreadableSecrets, wakeWarnings } from "./message-wakes.ts";

export interface UpOptions {
  /** False skips the snapshot before a rollout and the final snapshot of a removed instance. */
  snapshot?: boolean | undefined;
  reportDir?: string | undefined;
}

export interface Applied {
  changes: Step[];
  warnings: string[];
  rollout?: RolloutSummary | undefined;
}

export interface Planned {
  changes: Step[];
  /** What Creel will not mend by itself. */
  warnings: string[];
  /** Instances that are declared and cannot be looked at, so that nothing is known to be right about them. */
  unreachable: string[];
  /** A month's cost before and after the changes. */
  cost: CostChange;
}

export interface FleetPlan extends Planned {
  /** For each channel of a pool that sleeps, whether a message wakes it. */
  wakes: MessageWake[];
}

/** What `up` would do. It changes nothing and takes no lock. */
export async function plan(op: Operation, options: UpOptions = {}): Promise<FleetPlan> {
  const built = await buildReleases(op, op.config.pools);
  const observation = await observe(op);
  const planned = await planDeclared(op, observation, built, options);
  await assertPlaceable(op, observation, planned.changes);
  const wakes = await messageWakes(op, observation);
  const unreadable = await unreadableSecrets(op, wakes, { commands: false });
  return { ...planned, warnings: [...planned.warnings, ...wakeWarnings(wakes), ...unreadable], wakes };
}

/** Makes the world what `fleet.yaml` and the working tree declare. */
export async function up(op: Operation, consent: Consent, options: UpOptions = {}): Promise<Applied> {
  const built = await buildReleases(op, op.config.pools);
  const { changes, warnings, rollout } = await execute(op, consent, {
    ...options,
    scope: { fleet: true, changesPresence: true },
    async edit(found) {
      const warnings = [...built.warnings, ...wakeWarnings(await messageWakes(op, found))];
      return specOfFleet(op, found, { ...built, warnings }, options);
    },
  });
  return { changes, warnings, rollout };
}

export async function planDeclared(
  op: Operation,
  observation: Observation,
  built: Built,
  options: UpOptions,
): Promise<Planned> {
  const spec = await specOfFleet(op, observation, built, options);
  const input = { ...(await planInput(op, observation, spec)), catalog: await op.provider.catalog(op.signal) };
  const { steps, warnings, refusals, unreachable } = planSteps(spec, input);
  if (only(steps, "start").length > 0) need(op.provider, "power");
  return {
    changes: [...expiredPreviews(observation.servers, input.now), ...planRecovery(op.config, observation), ...steps],
    warnings: [...warnings, ...refusals.map(({ message }) => `${message} \`creel up\` will refuse.`)],
    unreachable,
    cost: costOf(input, steps),
  };
}

/** The declared spec, with what the provider says of the resources that servers share. */
export async function specOfFleet(
  op: Operation,
  observation: Observation,
  built: Built,
  options: UpOptions,
): Promise<Spec> {
  const { config, provider, signal } = op;
  if (config.pools.some(({ loadBalancer }) => loadBalancer)) need(provider, "balancers");
  const spec = declaredSpec(config, observation, built.releases);
  return {
    ...spec,
    shared: (await provider.shared?.plan(await sharedSpec(op), signal)) ?? [],
    keepCopy: options.snapshot !== false,
    warnings: [...built.warnings, ...(spec.warnings ?? [])],
  };
}
