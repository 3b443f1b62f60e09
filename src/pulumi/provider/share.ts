import { execute } from "../../engine/execute.ts";
import type { InstanceState } from "../../model/instance.ts";
import type { Observation } from "../../model/observation.ts";
import { observe } from "../../observe/observe.ts";
import { planDeclared, specOfFleet } from "../../operations/up.ts";
import { editing } from "../../plan/spec.ts";
import { agreed, type Step } from "../../plan/step.ts";
import { buildReleases } from "../../release/pools.ts";
import { hasCode, messageOf } from "../../support/errors.ts";
import { batched } from "./batch.ts";
import type { Definition } from "./definition.ts";
import type { View } from "./view.ts";

/** The part of the planner's changes that one resource answers for. */
export interface Share {
  pool: string;
  /** The whole pool, when left out. */
  instance?: string;
  takes(change: Step): boolean;
}

function covers(share: Share, { name, pool }: { name: string; pool: string }): boolean {
  return pool === share.pool && name === (share.instance ?? name);
}

function changesOf(share: Share, { instances }: Observation, changes: readonly Step[]): Step[] {
  return changes.filter((change) => {
    const name = change.target;
    const pool = change.action === "create" ? change.pool : instances.find((found) => found.name === name)?.pool;
    return pool !== undefined && covers(share, { name, pool }) && share.takes(change);
  });
}

export function driftOf(share: Share, { observation, pending }: View): string[] {
  return [
    ...changesOf(share, observation, pending).map(({ target, reason }) => `${target}: ${reason}`),
    ...observation.instances.flatMap((instance) =>
      instance.phase === "unreachable" && covers(share, instance) ? [messageOf(instance.error)] : [],
    ),
  ];
}

const convergeAll = batched("up", async (op, shares: Share[], { finalSnapshot }) => {
  const built = await buildReleases(op, op.config.pools);
  const pools = shares.map(({ pool }) => pool);
  const options = { snapshot: finalSnapshot };
  try {
    await execute(op, agreed, {
      scope: { fleet: true, pools, changesPresence: true },
      edit: (found) => specOfFleet(op, found, built, options),
      select(steps, found) {
        const theirs = new Set(shares.flatMap((share) => changesOf(share, found, steps)));
        return steps.filter((step) => theirs.has(step));
      },
    });
    return undefined;
  } catch (error) {
    if (hasCode(error, "locked")) throw error;
    const observation = await observe(op, pools);
    const { changes } = await planDeclared(op, observation, built, options);
    return { error, view: { config: op.config, observation, pending: changes } };
  }
});

/** Applies a resource's share of the plan. It fails only if something of its own is left undone. */
export async function converge(definition: Definition, share: Share): Promise<void> {
  const failure = await convergeAll(definition, share);
  const own: Share = { ...share, takes: (step) => step.action === "recover" || share.takes(step) };
  if (failure && driftOf(own, failure.view).length > 0) throw failure.error;
}

/** Removes the chosen instances of a pool, if they still exist. */
export const removeInstances = batched(
  "remove",
  async (op, requests: { pool: string; chosen(instance: InstanceState): boolean }[], { finalSnapshot }) => {
    const isChosen = (instance: InstanceState) =>
      requests.some(({ pool, chosen }) => pool === instance.pool && chosen(instance));
    await execute(op, agreed, {
      scope: { pools: requests.map(({ pool }) => pool), changesPresence: true },
      edit: ({ instances }) => ({
        instances: editing(instances.filter(isChosen), { presence: "absent", reason: "Pulumi deletes it" }),
        keepCopy: finalSnapshot,
      }),
    });
  },
);
