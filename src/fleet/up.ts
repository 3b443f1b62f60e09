import type { Release } from "../host/release.ts";
import { budgetRefusal } from "../policy/budget.ts";
import { need } from "../providers/capabilities.ts";
import type { RolloutSummary } from "../rollout/evidence.ts";
import type { Operation } from "../rollout/operation.ts";
import { throwFailures } from "../support/settle.ts";
import { apply } from "./apply.ts";
import { type Change, type Consent, only, type Plan } from "./change.ts";
import { assertWithinBudget } from "./cost.ts";
import type { Observation } from "./observation.ts";
import { observe } from "./observe.ts";
import { assertPlaceable } from "./placement.ts";
import { plan as planChanges } from "./planner.ts";
import { buildReleases } from "./releases.ts";
import { assertSecretsAvailable } from "./secrets.ts";
import { applyShared, sharedSpec } from "./shared.ts";
import { currentStandard, standardOf } from "./standard.ts";
import { leftBehind, survey } from "./survey.ts";

export interface UpOptions {
  /** False skips the snapshot before a rollout and the final snapshot of a removed instance. */
  snapshot?: boolean | undefined;
  reportDir?: string | undefined;
}

export interface Applied {
  changes: Change[];
  warnings: string[];
  rollout?: RolloutSummary | undefined;
}

/** What `up` would do. It changes nothing and takes no lock. */
export async function plan(op: Operation, options: UpOptions = {}): Promise<Plan> {
  const built = await buildReleases(op, op.config.pools);
  const planned = await planFrom(op, await observe(op), built, options);
  await assertPlaceable(op, planned.changes);
  const refusal = budgetRefusal(planned.cost.now, planned.cost.after, op.config.budget?.monthly);
  return refusal ? { ...planned, warnings: [...planned.warnings, `${refusal} \`creel up\` will refuse.`] } : planned;
}

/** Makes the world what `fleet.yaml` and the working tree declare. */
export async function up(op: Operation, consent: Consent, options: UpOptions = {}): Promise<Applied> {
  const built = await buildReleases(op, op.config.pools);
  await op.claims.name(op.config.name);
  let found = await survey(op);
  const planned = await planFrom(op, found, built, options);
  const { changes, warnings } = planned;
  await assertPlaceable(op, changes);
  assertWithinBudget(op.config, planned.cost);
  await assertSecretsAvailable(op, found, changes);
  await consent(planned);

  const { shared } = op.provider;
  const spec = await sharedSpec(op);
  if (shared && spec && (await applyShared(op, changes, /^(create|update)-/, () => shared.ensure(spec, op.signal)))) {
    // Servers may have gained private addresses, and pools their load balancers.
    found = { ...found, ...(await observe(op)) };
  }
  const observation = found;
  const stuck = leftBehind(observation, changes, planned.unreachable);
  // A pool moves to a release whole, so one with an unreachable host does not move.
  const held = new Set(
    observation.instances.filter(({ name }) => planned.unreachable.includes(name)).map(({ pool }) => pool),
  );
  const heldBack = new Set(observation.instances.filter(({ pool }) => held.has(pool)).map(({ name }) => name));
  const possible = changes.filter(
    ({ action, target }) => !(heldBack.has(target) && ["deploy", "defer"].includes(action)),
  );
  const rollout = await apply(op, observation, possible, {
    ...options,
    standard: (pool) =>
      held.has(pool.name)
        ? currentStandard(op, observation, pool)
        : standardOf(observation, pool, built.releases.get(pool.name)),
  });
  throwFailures(stuck);
  if (shared) await applyShared(op, changes, /^delete-/, () => shared.prune(spec, op.signal));
  return { changes, warnings, rollout };
}

export async function planFrom(
  op: Operation,
  observation: Observation,
  built: { releases: ReadonlyMap<string, Pick<Release, "manifest">>; warnings: readonly string[] },
  options: UpOptions,
): Promise<Plan> {
  const { config, provider, signal } = op;
  if (config.pools.some(({ loadBalancer }) => loadBalancer)) need(provider, "balancers");
  const manifests = [...built.releases].map(([pool, { manifest }]): [string, Release["manifest"]] => [pool, manifest]);
  const planned = planChanges({
    config,
    observation,
    releases: new Map(manifests),
    shared: (await provider.shared?.plan(await sharedSpec(op), signal)) ?? [],
    catalog: await provider.catalog(signal),
    defaults: provider.lifecycle?.defaults,
    keepCopy: options.snapshot !== false,
  });
  if (only(planned.changes, "start").length > 0) need(provider, "power");
  return { ...planned, warnings: [...built.warnings, ...planned.warnings] };
}
