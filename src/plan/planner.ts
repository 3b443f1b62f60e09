import type { Catalog } from "../providers/provider.ts";
import type { Backup } from "../store/vault.ts";
import type { CreelError } from "../support/errors.ts";
import { budgetRefusalOf, costOf, costWarnings } from "./cost.ts";
import { instancePlanner, type Surroundings } from "./instance-steps.ts";
import { boundsRefusals, owedBackups } from "./rules.ts";
import type { Spec } from "./spec.ts";
import type { CostChange, Step } from "./step.ts";
import { tokenHoldersToWake, tokenRefusals } from "./token-holder.ts";

export interface PlanInput extends Surroundings {
  now: number;
  /** Needed only by a spec that `touchesBill`. */
  catalog?: Catalog | undefined;
  /** The backups that exist. Without them, none is known to be owed. */
  backups?: readonly Backup[] | undefined;
}

export interface Plan {
  steps: Step[];
  /** What Creel will not mend by itself. */
  warnings: string[];
  /** Why the steps may not be taken. */
  refusals: CreelError[];
  /** Instances that the spec wants awake and that cannot be looked at, so that nothing is known to be right about them. */
  unreachable: string[];
  cost: CostChange | undefined;
}

/** The steps that would make the world what the spec says. It never replaces a server that has held data. */
export function planSteps(spec: Spec, input: PlanInput): Plan {
  return applyRules(spec, input, stepsWithTokenHolders(spec, input));
}

/** Holds a list of steps to the safety rules, whoever asked for them. */
export function applyRules(spec: Spec, input: PlanInput, asked: readonly Step[]): Plan {
  const { config, observation, catalog } = input;
  const steps = [...owedBackups(input, asked), ...asked];
  const priced = catalog && { ...input, catalog };
  const cost = priced && costOf(priced, steps);
  const refusals = [
    ...tokenRefusals(config, observation, steps),
    ...boundsRefusals(config, observation, steps),
    ...[(priced && budgetRefusalOf(priced, steps)) ?? []].flat(),
  ];
  const declares = spec.pools?.values().some(({ declared }) => declared);
  const unreachable = observation.instances
    .filter(({ name, phase }) => phase === "unreachable" && spec.instances?.get(name)?.presence === "awake")
    .map(({ name }) => name);
  const warnings = [...(spec.warnings ?? []), ...(priced && cost && declares ? costWarnings(priced, cost.after) : [])];
  return { steps, warnings, refusals, unreachable, cost };
}

/** Whether planning this spec needs the provider's prices. */
export function touchesBill({ instances, pools, tasks = [], destroys }: Spec): boolean {
  if (destroys) return false;
  if (tasks.some((task) => "regions" in task)) return true;
  if (pools?.size) return pools.values().some(({ declared }) => declared);
  const priced = tasks.some((task) => "price" in task || task.action === "remove");
  return (
    priced ||
    (instances?.values().some(({ presence, resize }) => resize || (presence && presence !== "stopped")) ?? false)
  );
}

/** An instance that comes up may need a sleeper woken first, for the gateway token that their pool shares. */
function stepsWithTokenHolders(spec: Spec, input: PlanInput): Step[] {
  const steps = stepsOf(spec, input);
  const holders = tokenHoldersToWake(input.config, input.observation, steps).map(
    ({ holder: { name, pool }, needy }) => {
      const reason = `${needy} needs the gateway token that it has`;
      return [name, { ...spec.instances?.get(name), pool, presence: "awake", reason }] as const;
    },
  );
  if (holders.length === 0) return steps;
  // Listed twice, the holders come first and their edit wins.
  return stepsOf({ ...spec, instances: new Map([...holders, ...(spec.instances ?? []), ...holders]) }, input);
}

function stepsOf(spec: Spec, input: PlanInput): Step[] {
  const { instances = new Map(), tasks = [], shared = [] } = spec;
  const planInstance = instancePlanner(spec, input);
  const ofShared = (deleted: boolean) =>
    shared
      .filter(({ action }) => (action === "delete") === deleted)
      .map(({ action, kind, name, reason }): Step => ({ action: `${action}-${kind}`, target: name, reason }));
  return [
    ...ofShared(false),
    ...[...instances].flatMap(([name, edit]) => planInstance(name, edit)),
    ...tasks,
    ...ofShared(true),
  ];
}
