import { z } from "zod";
import type { Pool } from "../../config/types.ts";
import type { Operation } from "../../context/operation.ts";
import { currentRelease } from "../../engine/pool-goal.ts";
import { membersOf, type Observation } from "../../model/observation.ts";
import { observe } from "../../observe/observe.ts";
import { type Leftover, leftoversIn, recordedSpec } from "../../plan/leftovers.ts";
import { type Consent, only } from "../../plan/step.ts";
import { MINUTE, SECOND } from "../../support/clock.ts";
import { CreelError, Exit } from "../../support/errors.ts";
import { throwFailures } from "../../support/settle.ts";
import { count } from "../../support/words.ts";
import type { SavedState } from "../saved-state.ts";
import { type Job, planInputOf, poolKey, type Round } from "./job.ts";
import { assertNoRollout, executeOn } from "./look-again.ts";

/** A live Creel that shares no store with this one takes a new host's lock well within this time. */
const GRACE = 20 * SECOND;

const sightings = z.record(z.string(), z.object({ matter: z.string(), since: z.number() }));
const failureCount = z.object({ matter: z.string(), count: z.number() });

/** Finishes what a dead Creel left, and brings an instance that missed its pool's release up to it. */
export const upkeep: Job = async (round) => {
  for (const pool of round.world.config.pools) await keepUp(round, pool);
};

async function keepUp(round: Round, pool: Pool): Promise<void> {
  const { view, memory } = round;
  if (round.taken(poolKey(pool.name))) return;
  const key = `upkeep:${pool.name}`;
  const before = (await memory.read(key, sightings)) ?? {};
  const seen: typeof before = {};
  const due: Leftover[] = [];
  for (const leftover of leftoversIn(planInputOf(round), pool)) {
    const { matter, step } = leftover;
    const earlier = before[step.target];
    if (round.taken(step.target)) continue;
    const since = earlier?.matter === matter ? earlier.since : view.at;
    seen[step.target] = { matter, since };
    if (view.at - since >= GRACE && (await mayMend(round, pool, leftover))) due.push(leftover);
  }
  await memory.write(key, seen, before);
  for (const { name: target, phase } of membersOf(view.observation, pool.name)) {
    if (phase !== "out-of-balancer" || target in seen || round.taken(target)) continue;
    round.hold({
      target,
      cause: "outside",
      reason: "it is outside its load balancer, and a person may have meant that",
    });
  }

  for (const [action, leftovers] of Map.groupBy(due, ({ step }) => step.action)) {
    round.start({
      key: `upkeep-${action}:${pool.name}`,
      entries: leftovers.map(({ step: { target, reason } }) => ({ action, target, reason })),
      occupies: leftovers.map(({ step }) => step.target),
      longestPause: 30 * MINUTE,
      run: (op, consent) => counting(memory, leftovers, () => mend(op, consent, view.observation, pool, leftovers)),
    });
  }
}

async function mayMend(round: Round, pool: Pool, { matter, step }: Leftover): Promise<boolean> {
  const { target, reason } = step;
  const failed = await round.memory.read(`setbacks:${target}`, failureCount);
  if (failed?.matter !== matter || failed.count < pool.remedies.attempts) return true;
  round.alert({
    target,
    cause: "gave-up",
    reason: `${reason}, and ${count(failed.count, "attempt")} did not mend that`,
  });
  return false;
}

/** Counts the failures that trying again will hardly cure: a release that fails its checks, and a change past undoing. */
async function counting(memory: SavedState, leftovers: readonly Leftover[], work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    const lasting =
      error instanceof CreelError && [Exit.rolledBack, Exit.rollbackIncomplete].some((code) => code === error.exitCode);
    for (const { matter, step } of lasting ? leftovers : []) {
      const key = `setbacks:${step.target}`;
      const failed = await memory.read(key, failureCount);
      await memory.write(key, { matter, count: failed?.matter === matter ? failed.count + 1 : 1 });
    }
    throw error;
  }
}

async function mend(
  op: Operation,
  consent: Consent,
  seen: Observation,
  pool: Pool,
  leftovers: readonly Leftover[],
): Promise<void> {
  const remaining = (observation: Observation) =>
    leftoversIn({ config: op.config, observation, defaults: op.provider.lifecycle?.defaults }, pool)
      .filter((now) => leftovers.some(({ matter, step }) => matter === now.matter && step.target === now.step.target))
      .map(({ step }) => step);
  await assertNoRollout(op, seen, pool.name);
  // Most turn out to be a live Creel's work that has ended since, and a lock taken for nothing could turn its next away.
  const unlocked = await observe(op, [pool.name]);
  const instances = remaining(unlocked).map(({ target }) => target);
  if (instances.length === 0) return;

  await executeOn(
    op,
    consent,
    { seen: unlocked, pool, instances },
    {
      async edit(found) {
        throwFailures(found.unrecovered);
        const spec = recordedSpec(found, pool);
        if (only(remaining(found), "deploy").length === 0) return spec;
        const release = await currentRelease(op, found, pool);
        if (!release.files) throw catchUpRefused(pool, "is on no running host");
        return { ...spec, pools: new Map([[pool.name, { release }]]) };
      },
      select(steps, found) {
        const due = remaining(found);
        const chosen = steps.filter((step) =>
          due.some(({ action, target }) => action === step.action && target === step.target),
        );
        if (only(chosen, "deploy").some(({ setsDataAside }) => setsDataAside))
          throw catchUpRefused(pool, "would set an agent's memory aside");
        return chosen;
      },
    },
  );
}

function catchUpRefused({ name }: Pool, why: string): CreelError {
  return new CreelError("catch_up_refused", `The release of pool ${name} ${why}.`, { hint: "Run `creel deploy`." });
}
