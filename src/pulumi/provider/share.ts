import type { Change } from "../../fleet/change.ts";
import type { Observation, Observed } from "../../fleet/observation.ts";
import { observe } from "../../fleet/observe.ts";
import { removal } from "../../fleet/planner.ts";
import { buildReleases } from "../../fleet/releases.ts";
import { carryOut } from "../../fleet/request.ts";
import { leftBehind, survey } from "../../fleet/survey.ts";
import { planFrom } from "../../fleet/up.ts";
import { hasCode, messageOf } from "../../support/errors.ts";
import { throwFailures } from "../../support/settle.ts";
import { agreed, batched } from "./batch.ts";
import type { Definition } from "./definition.ts";
import type { View } from "./view.ts";

/** The part of the planner's changes that one resource answers for. */
export interface Share {
  pool: string;
  /** The whole pool, when left out. */
  instance?: string;
  takes(change: Change): boolean;
}

function covers(share: Share, { name, pool }: { name: string; pool: string }): boolean {
  return pool === share.pool && name === (share.instance ?? name);
}

function changesOf(share: Share, { instances }: Observation, changes: readonly Change[]): Change[] {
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
      instance.state === "unreachable" && covers(share, instance) ? [messageOf(instance.error)] : [],
    ),
  ];
}

const convergeAll = batched("up", async (op, shares: Share[], { finalSnapshot }) => {
  const built = await buildReleases(op, op.config.pools);
  await op.claims.name(op.config.name);
  const pools = shares.map(({ pool }) => pool);
  const found = await survey(op, { pools });
  const plan = (observation: Observation) => planFrom(op, observation, built, { snapshot: finalSnapshot });
  const planned = await plan(found);
  const theirs = new Set(shares.flatMap((share) => changesOf(share, found, planned.changes)));
  const changes = planned.changes.filter((change) => theirs.has(change));
  const stuck = leftBehind(found, planned.changes, planned.unreachable);
  try {
    await carryOut(op, agreed, found, changes);
    return { found, stuck };
  } catch (error) {
    if (hasCode(error, "locked")) throw error;
    const after = await observe(op, pools);
    const left = await plan(after);
    const unfinished = (share: Share) =>
      driftOf(share, { config: op.config, observation: after, pending: left.changes }).length > 0;
    return { found, stuck, failure: { error, unfinished } };
  }
});

/** Applies a resource's share of the plan. It fails only if something of its own is left undone. */
export async function converge(definition: Definition, share: Share): Promise<void> {
  const { found, stuck, failure } = await convergeAll(definition, share);
  if (failure?.unfinished(share)) throw failure.error;
  const own = found.instances.filter((instance) => covers(share, instance)).map(({ name }) => name);
  throwFailures(stuck.filter(({ item }) => own.includes(item)));
}

/** Removes the chosen instances of a pool, if they still exist. */
export const removeInstances = batched(
  "remove",
  async (op, requests: { pool: string; chosen(instance: Observed): boolean }[], { finalSnapshot }) => {
    const found = await survey(op, { pools: requests.map(({ pool }) => pool) });
    const changes = found.instances
      .filter((instance) => requests.some(({ pool, chosen }) => pool === instance.pool && chosen(instance)))
      .map((instance) => removal(instance, "Pulumi deletes it", finalSnapshot));
    await carryOut(op, agreed, found, changes);
  },
);
