import type { Operation } from "../rollout/operation.ts";
import { apply } from "./apply.ts";
import { type Change, type Consent, only } from "./change.ts";
import { assertWithinBudget, costOf } from "./cost.ts";
import { isRunning, type Observation, type Observed } from "./observation.ts";
import { list } from "./observe.ts";
import { assertSecretsAvailable } from "./secrets.ts";
import { selectInstance } from "./select.ts";
import { currentStandard } from "./standard.ts";
import { type Survey, survey } from "./survey.ts";
import { assertTokenAtHand, wakingTokenHolders } from "./token-holder.ts";

/** Locks the instances that these words name, and looks at the whole of their pools. */
export async function claimAll(
  op: Operation,
  words: readonly string[],
): Promise<{ found: Survey; instances: Observed[] }> {
  const listing = await list(op);
  const chosen = [...new Set(words.map((word) => selectInstance(listing.instances, word)))];
  const names = chosen.map(({ name }) => name);
  const found = await survey(op, { pools: chosen.map(({ pool }) => pool), instances: names });
  return { found, instances: names.map((name) => selectInstance(found.instances, name)) };
}

export async function claim(op: Operation, word: string): Promise<{ found: Survey; instance: Observed }> {
  const { found, instances } = await claimAll(op, [word]);
  return { found, instance: selectInstance(instances, word) };
}

/** Runs under the locks of running instances, once it is settled that they are to sleep. */
export type BeforeSleep = (op: Operation, instances: readonly Observed[]) => Promise<void>;

/**
 * Applies changes that somebody asked for by name, within the budget. An instance that comes up gets its pool's
 * current release, whatever the working tree holds.
 */
export async function carryOut(
  op: Operation,
  consent: Consent,
  found: Observation,
  asked: Change[],
  beforeSleep?: BeforeSleep,
): Promise<Change[]> {
  const { config, provider, signal } = op;
  const changes = wakingTokenHolders(config, found, asked);
  assertTokenAtHand(config, found, changes);
  const catalog = await provider.catalog(signal);
  const cost = costOf({ config, observation: found, catalog, defaults: provider.lifecycle?.defaults }, changes);
  assertWithinBudget(config, cost);
  await assertSecretsAvailable(op, found, changes);
  const hibernating = new Set(found.instances.filter(({ server }) => !server).map(({ name }) => name));
  const spelledOut = (change: Change): Change =>
    change.action === "wake" && hibernating.has(change.target) ? { ...change, createsServer: true } : change;
  await consent({ changes: changes.map(spelledOut), cost });
  const sleepy = new Set(only(changes, "sleep").map(({ target }) => target));
  await beforeSleep?.(
    op,
    found.instances.filter((instance) => isRunning(instance) && sleepy.has(instance.name)),
  );
  await apply(op, found, changes, { standard: (pool) => currentStandard(op, found, pool) });
  return changes;
}
