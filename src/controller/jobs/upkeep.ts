import { z } from "zod";
import type { Pool } from "../../config/types.ts";
import { apply } from "../../fleet/apply.ts";
import type { Change, Consent } from "../../fleet/change.ts";
import { releaseDrift } from "../../fleet/drift.ts";
import { isRunning, type Observation } from "../../fleet/observation.ts";
import { observe } from "../../fleet/observe.ts";
import { carryOut } from "../../fleet/request.ts";
import { currentStandard } from "../../fleet/standard.ts";
import type { Operation } from "../../rollout/operation.ts";
import type { Store } from "../../store/store.ts";
import { MINUTE, SECOND } from "../../support/clock.ts";
import { CreelError, Exit } from "../../support/errors.ts";
import { throwFailures } from "../../support/settle.ts";
import { count } from "../../support/words.ts";
import type { Memory } from "../memory.ts";
import { type Job, poolKey, type Round } from "./job.ts";
import { type Leftover, leftoversIn } from "./leftovers.ts";
import { assertNoRollout, lookAgain } from "./look-again.ts";

/** A live Creel that shares no store with this one takes a new host's lock well within this time. */
const GRACE = 20 * SECOND;
const INTO_SERVICE = ["create", "provision", "start", "wake", "join"];

const sightings = z.record(z.string(), z.object({ matter: z.string(), since: z.number() }));
const setbacks = z.object({ matter: z.string(), count: z.number() });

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
  for (const leftover of leftoversIn(view.observation, pool)) {
    const { matter, change } = leftover;
    const earlier = before[change.target];
    if (round.taken(change.target)) continue;
    const since = earlier?.matter === matter ? earlier.since : view.at;
    seen[change.target] = { matter, since };
    if (view.at - since >= GRACE && (await mayMend(round, pool, leftover))) due.push(leftover);
  }
  await memory.write(key, seen, before);

  for (const [action, leftovers] of Map.groupBy(due, ({ change }) => change.action)) {
    round.start({
      key: `upkeep-${action}:${pool.name}`,
      deeds: leftovers.map(({ change: { target, reason } }) => ({ action, target, reason })),
      occupies: leftovers.map(({ change }) => change.target),
      longestPause: 30 * MINUTE,
      run: (op, consent) => counting(memory, leftovers, () => mend(op, consent, view.observation, pool, leftovers)),
    });
  }
}

async function mayMend(round: Round, pool: Pool, { matter, change }: Leftover): Promise<boolean> {
  const { action, target, reason } = change;
  if (action === "join" && !(await wasOnItsWayIn(round.world.store, target))) {
    round.hold({
      target,
      cause: "outside",
      reason: "it is outside its load balancer, and a person may have meant that",
    });
    return false;
  }
  const failed = await round.memory.read(`setbacks:${target}`, setbacks);
  if (failed?.matter !== matter || failed.count < pool.remedies.attempts) return true;
  round.alert({
    target,
    cause: "gave-up",
    reason: `${reason}, and ${count(failed.count, "attempt")} did not mend that`,
  });
  return false;
}

async function wasOnItsWayIn(store: Store, target: string): Promise<boolean> {
  const entries = await store.history({ limit: 100, target });
  const last = entries.find(({ action }) => action === "leave" || INTO_SERVICE.includes(action));
  return last !== undefined && last.action !== "leave" && last.outcome !== "done";
}

/** Counts the failures that trying again will hardly cure: a release that fails its checks, and a change past undoing. */
async function counting(memory: Memory, leftovers: readonly Leftover[], work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    const lasting =
      error instanceof CreelError && [Exit.rolledBack, Exit.rollbackIncomplete].some((code) => code === error.exitCode);
    for (const { matter, change } of lasting ? leftovers : []) {
      const key = `setbacks:${change.target}`;
      const failed = await memory.read(key, setbacks);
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
    leftoversIn(observation, pool)
      .filter((now) =>
        leftovers.some(({ matter, change }) => matter === now.matter && change.target === now.change.target),
      )
      .map(({ change }) => change);
  await assertNoRollout(op, seen, pool.name);
  // Most turn out to be a live Creel's work that has ended since, and a lock taken for nothing could turn its next away.
  const glimpse = await observe(op, [pool.name]);
  const targets = remaining(glimpse).map(({ target }) => target);
  if (targets.length === 0) return;

  // The survey itself recovers the interrupted changes.
  const found = await lookAgain(op, glimpse, pool, targets);
  throwFailures(found.unrecovered);
  const changes = remaining(found);
  const behind = changes.filter(({ action }) => action === "deploy").map(({ target }) => target);
  const others = changes.filter((change): change is Extract<typeof change, Change> => change.action !== "deploy");
  if (others.length > 0) await carryOut(op, consent, found, others);
  if (behind.length > 0) await redeploy(op, found, pool, behind);
}

async function redeploy(op: Operation, found: Observation, pool: Pool, names: readonly string[]): Promise<void> {
  const standard = await currentStandard(op, found, pool);
  const { release } = standard;
  const refusal = (why: string) =>
    new CreelError("catch_up_refused", `The release of pool ${pool.name} ${why}.`, { hint: "Run `creel deploy`." });
  if (!release) throw refusal("is on no running host");
  const behind = found.instances.filter(isRunning).filter(({ name }) => names.includes(name));
  const changes = behind.flatMap((instance) => releaseDrift(instance, release.manifest) ?? []);
  if (changes.some(({ setsDataAside }) => setsDataAside)) throw refusal("would set an agent's memory aside");
  await apply(op, found, changes, { standard: () => standard });
}
