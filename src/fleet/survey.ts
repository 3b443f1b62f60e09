import { waves } from "../policy/waves.ts";
import { Label } from "../providers/labels.ts";
import { meet } from "../rollout/boot.ts";
import { hostOf, type Operation, recorded } from "../rollout/operation.ts";
import { recover } from "../rollout/recover.ts";
import type { Placed } from "../rollout/world.ts";
import { hasCode, messageOf } from "../support/errors.ts";
import { all, type Failure, failuresOf } from "../support/settle.ts";
import { timestamp } from "../support/words.ts";
import { type Change, only } from "./change.ts";
import {
  balancerOf,
  isRunning,
  type Observation,
  type Observed,
  poolNamed,
  type Running,
  servingIn,
} from "./observation.ts";
import { inspectAll, type Listed, type Listing, list, providerState } from "./observe.ts";

export interface Scope {
  /** The pools to look at. All, by default. */
  pools?: readonly string[] | undefined;
  /** The instances to lock and recover. All that are looked at, by default. */
  instances?: readonly string[] | undefined;
}

export interface Survey extends Observation {
  /** Instances with an interrupted change that could not be put right. */
  unrecovered: Failure<string>[];
}

/**
 * The observation that a change starts from. It is taken under the hosts' locks, so it stays true,
 * and whatever a Creel that died left half done has been finished or undone.
 */
export async function survey(op: Operation, { pools, instances }: Scope = {}): Promise<Survey> {
  const chosen = ({ name }: { name: string }) => instances?.includes(name) ?? true;
  let listing = await list(op, pools);

  // Running hosts come first: if another Creel is alive and rebooting one of them, it holds the rest.
  await lockRunning(op, listing.instances.filter(chosen));
  const busy = inState(listing.instances.filter(chosen), "busy");
  const restless = await failuresOf(busy, (instance) => awaitRest(op, instance));
  for (const { error } of restless) assertMayGoOn(op, error);
  if (busy.length > 0) listing = await list(op, pools);

  // One that never came back must hold up no other, nor its own removal or next restore.
  const look = async (listed: Listing): Promise<Observation> => {
    const seen = await inspectAll(op, listed);
    const instances = seen.instances.map((instance): Observed => {
      const failure = restless.find(({ item }) => item.name === instance.name);
      return failure && instance.state === "busy"
        ? { ...instance, state: "unreachable", error: failure.error }
        : instance;
    });
    return { ...seen, instances };
  };
  const observation = await look(listing);
  const reached = observation.instances.filter(chosen).filter(isRunning);
  await all(reached.map((instance) => hostOf(op, instance)));

  const interrupted = reached.filter(({ host }) => host.record.pending && host.record.verified);
  if (interrupted.length === 0) return { ...observation, unrecovered: [] };
  const unrecovered = await recoverAll(op, observation, interrupted);
  return { ...(await look(await list(op, pools))), unrecovered };
}

function inState(instances: readonly Listed[], state: Observed["state"]): Placed[] {
  return instances.flatMap(({ name, server }) => (server && providerState(server) === state ? [{ name, server }] : []));
}

/** All Creels try the same host first, and alone, so that of two rivals exactly one proceeds. */
export async function lockRunning(op: Operation, listed: readonly Listed[]): Promise<void> {
  const instances = inState(listed, "running");
  const lock = (instance: Placed) =>
    hostOf(op, instance).then(
      () => true,
      (error: unknown) => assertMayGoOn(op, error),
    );
  for (const [index, instance] of instances.entries()) {
    if (!(await lock(instance))) continue;
    await all(instances.slice(index + 1).map(lock));
    return;
  }
}

/** A rival or an interruption ends a survey. A host that cannot be reached is only reported, by the inspection. */
function assertMayGoOn({ signal }: Operation, error: unknown): void {
  if (signal.aborted || hasCode(error, "locked")) throw error;
}

async function awaitRest(op: Operation, instance: Placed): Promise<void> {
  op.report("step", instance.name, "waiting for the provider to finish with it");
  const server = await op.provider.settled(instance.server, op.signal);
  if (server?.status === "running" && server.labels[Label.hostKey]) await meet(op, { ...instance, server });
  op.report("done", instance.name, server ? `is ${server.status}` : "is gone");
}

async function recoverAll(op: Operation, observation: Observation, interrupted: Running[]): Promise<Failure<string>[]> {
  const verified = observation.instances.filter(isRunning).flatMap(({ host }) => host.record.verified ?? []);
  const cases = interrupted.flatMap((observed) => {
    const pool = poolNamed(op.config, observed.pool);
    const { pending } = observed.host.record;
    if (!pool || !pending) return [];
    const leavesBalancer = pending.restart === true && balancerOf(observation, observed) !== undefined;
    return [{ name: observed.name, server: observed.server, pool, pending, leavesBalancer }];
  });

  // Those that serve nobody come back first, so that the others can then restart in turn.
  const atOnce = cases.filter(({ leavesBalancer }) => !leavesBalancer);
  const inTurn = waves(
    cases.filter(({ leavesBalancer }) => leavesBalancer),
    servingIn(observation),
  );
  const failures: Failure<string>[] = [];
  for (const wave of [atOnce, ...inTurn]) {
    const failed = await failuresOf(wave, ({ pending, ...instance }) => {
      const reason = `change ${pending.operation} of ${timestamp(pending.startedAt)} was interrupted`;
      const committed = verified.some(({ operation }) => operation === pending.operation);
      return recorded(op, { action: "recover", target: instance.name, reason }, () => recover(op, instance, committed));
    });
    op.signal.throwIfAborted();
    for (const { item, error } of failed) {
      op.report("failed", item.name, messageOf(error));
      failures.push({ item: item.name, error });
    }
  }
  return failures;
}

/** The failures that remain however well these changes go: hosts that do not answer, and recoveries that nothing redoes. */
export function leftBehind(
  found: Survey,
  changes: readonly Change[],
  unreachable: readonly string[] = [],
): Failure<string>[] {
  const redone = new Set(only(changes, "deploy", "restart", "resize", "remove").map(({ target }) => target));
  return [
    ...found.unrecovered.filter(({ item }) => !redone.has(item)),
    ...found.instances.flatMap((instance) =>
      instance.state === "unreachable" && unreachable.includes(instance.name)
        ? [{ item: instance.name, error: instance.error }]
        : [],
    ),
  ];
}
