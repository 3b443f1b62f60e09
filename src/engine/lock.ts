import { lockedHost, type Operation } from "../context/operation.ts";
import type { Host } from "../host/host.ts";
import {
  awaitsFirstContact,
  classify,
  type InstanceState,
  identify,
  isRunning,
  type Listed,
  type Placed,
  providerPhase,
} from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import { type Listing, listingOf, type Observation } from "../model/observation.ts";
import { selectInstance } from "../model/select.ts";
import { inspectAll, list, look, type Sight } from "../observe/observe.ts";
import { awaitHost } from "../steps/boot.ts";
import { hasCode } from "../support/errors.ts";
import { all, type Failure, failuresOf } from "../support/settle.ts";

/** What a request looks at and locks. */
export interface Scope {
  /** The pools to look at. All, by default. */
  pools?: readonly string[] | undefined;
  /** The instances to lock and recover. All that are looked at, by default. */
  instances?: readonly string[] | undefined;
  /** Set when it must fail if one of those has gone. */
  required?: boolean;
  /** Set when it may start, stop, create or remove any of them, so that a host's lock alone would not last. */
  changesPresence?: boolean;
  /** Set when nothing would later mend an instance that was wrongly taken to be asleep. It costs a call for each. */
  confirmsSleepers?: boolean;
  /** Set when labels that lag would have it undo what a person did. It costs a call for each instance. */
  confirmsLabels?: boolean;
  /** Set when it is about to smoke-test running gateways, so that signing in to them can begin at once. */
  testsGateways?: boolean;
  /** Also locks the fleet's name, which guards what its servers share. */
  fleet?: boolean;
  /** Stands for the provider's own answer, when that is down or has only just been asked. */
  listing?: Listing | undefined;
}

/** The scope of the instances that these words name, with the whole of their pools. */
export async function scopeOf(op: Operation, words: readonly string[]): Promise<Scope & { instances: string[] }> {
  const { instances } = await list(op);
  const chosen = [...new Set(words.map((word) => selectInstance(instances, word)))];
  return { pools: chosen.map(({ pool }) => pool), instances: chosen.map(({ name }) => name), required: true };
}

export function isInScope({ instances }: Scope, name: string): boolean {
  return instances?.includes(name) ?? true;
}

/**
 * Takes a request's locks in the one order: the fleet's name, then instances' names, then hosts. Whoever builds or wakes
 * an instance holds its name before it has a host to lock. Gives an observation that stays true while the locks are held.
 */
export async function lockAndObserve(op: Operation, scope: Scope): Promise<Observation> {
  if (scope.fleet) await op.locks.name(op.config.name);
  await inOrder(scope.instances ?? [], (name) => op.locks.name(name).then(() => true));
  let listing = scope.listing ?? (await confirmedListing(op, scope));
  const chosen = () => listing.instances.filter(({ name }) => isInScope(scope, name));
  const named = chosen().filter((listed) => scope.changesPresence || isArriving(listed));
  await inOrder(named, ({ name }) => op.locks.name(name).then(() => true));

  // Running hosts come before the wait: if another Creel is alive and rebooting one of them, it holds the rest.
  const sights = await lockHosts(op, inPhase(chosen(), "running"), scope);
  const busy = scope.listing ? [] : inPhase(chosen(), "busy").filter(({ server }) => server.status === "busy");
  const restless = await failuresOf(busy, (instance) => awaitRest(op, instance));
  for (const { error } of restless) assertMayGoOn(op, error);
  // A move may have been committed between the listing and the lock.
  const moves = !scope.listing && listing.moving.length > 0;
  if (busy.length > 0 || moves) {
    listing = await confirmedListing(op, scope);
    sights.clear();
  }
  const seen = ({ name, server }: Listed) =>
    server && !op.locks.lapsed({ name, server }) ? sights.get(server.id) : undefined;

  const observation = withFailures(
    await inspectAll(op, listing, seen),
    restless.map(({ item, error }) => ({ item: item.name, error })),
  );
  for (const name of scope.required ? (scope.instances ?? []) : []) selectInstance(observation.instances, name);
  const reached = observation.instances.filter(isRunning).filter(({ name }) => isInScope(scope, name));
  await all(reached.map((instance) => lockedHost(op, instance)));
  // Only labels can tell of a rotation on a host that does not answer, or that a gateway was stopped for a sleep.
  const isDown = ({ phase }: InstanceState) => phase === "unreachable" || phase === "unhealthy";
  return scope.listing ? observation : withFreshLabels(op, observation, isDown);
}

/** Each host is looked at in the round trip that locks it. Gives those looks, by server id. */
async function lockHosts(op: Operation, instances: readonly Placed[], { testsGateways }: Scope) {
  const { connections, locks, signal } = op;
  const sights = new Map<string, Promise<Sight>>();
  // The others connect while the first is locked.
  for (const instance of instances) connections.open(instance, signal).catch(() => {});
  await inOrder(instances, (instance) => {
    const meanwhile = (host: Host) => {
      const sight = look(host, signal);
      sight.catch(() => {});
      sights.set(instance.server.id, sight);
      if (testsGateways) host.gateway.signInAhead(signal);
    };
    return locks.host(instance, signal, { meanwhile }).then(
      () => true,
      (error: unknown) => assertMayGoOn(op, error),
    );
  });
  return sights;
}

/** Reads the chosen instances' servers by themselves, since a provider's list can lag. */
export async function withFreshLabels(
  { provider, signal }: Operation,
  observation: Observation,
  chosen: (instance: InstanceState) => boolean,
): Promise<Observation> {
  const refresh = async (instance: InstanceState): Promise<InstanceState> => {
    if (!provider.lifecycle || !instance.server || !chosen(instance)) return instance;
    const server = await provider.lifecycle.read(instance.server, signal);
    if (!server) return instance;
    const marks = marksOf(server);
    if (!isRunning(instance)) return { ...instance, server, marks };
    return classify({ ...instance, server: { ...instance.server, labels: server.labels }, marks }, instance);
  };
  return { ...observation, instances: await all(observation.instances.map(refresh)) };
}

/**
 * A provider's list can lag. A server that it shows as empty would be deleted without a copy, and one that it shows as
 * stopped or being restored would be passed over, so those are read by themselves. So are both servers of a move.
 */
export async function confirmedListing(op: Operation, scope: Scope): Promise<Listing> {
  const { provider, signal } = op;
  const listing = await list(op, scope.pools);
  const chosen = listing.instances.flatMap(({ name, server }) => (server && isInScope(scope, name) ? [server] : []));
  const passedOver = scope.confirmsSleepers ? ["stopped", "asleep"] : ["stopped"];
  const moved = new Set(listing.moving.map((server) => identify(server).name));
  const doubtful = [...chosen, ...listing.duplicates, ...listing.moving].filter(
    (server) =>
      scope.confirmsLabels ||
      awaitsFirstContact(server) ||
      passedOver.includes(providerPhase(server)) ||
      moved.has(identify(server).name),
  );
  if (!provider.lifecycle || doubtful.length === 0) return listing;
  const read = await all(
    doubtful.map(async (server) => [server.id, await provider.lifecycle?.read(server, signal)] as const),
  );
  const fresh = new Map(read);
  const servers = listing.servers.flatMap((server) => (fresh.has(server.id) ? (fresh.get(server.id) ?? []) : server));
  return listingOf({ ...listing, servers }, (pool) => scope.pools?.includes(pool) ?? true);
}

/** An instance that never came back counts as unreachable. It must hold up no other, nor its own removal or restore. */
export function withFailures(observation: Observation, failures: readonly Failure<string>[]): Observation {
  const instances = observation.instances.map((instance): InstanceState => {
    const failure = failures.find(({ item }) => item === instance.name);
    return failure && instance.phase === "busy"
      ? { ...instance, phase: "unreachable", error: failure.error }
      : instance;
  });
  return { ...observation, instances };
}

/** Whether the provider shows it on its way into service, so that finishing that is part of any request. */
function isArriving({ server, marks }: Listed): boolean {
  return server?.status === "running" && (marks.asleep !== undefined || awaitsFirstContact(server));
}

function inPhase(instances: readonly Listed[], phase: ReturnType<typeof providerPhase>): Placed[] {
  return instances.flatMap(({ name, server }) => (server && providerPhase(server) === phase ? [{ name, server }] : []));
}

/** All Creels try the same one first, and alone, so that of two rivals exactly one proceeds. */
async function inOrder<T>(items: readonly T[], lock: (item: T) => Promise<unknown>): Promise<void> {
  for (const [index, item] of items.entries()) {
    if (!(await lock(item))) continue;
    await all(items.slice(index + 1).map(lock));
    return;
  }
}

/** A rival or an interruption ends the request. A host that cannot be reached is only reported, by the inspection. */
export function assertMayGoOn({ signal }: Operation, error: unknown): void {
  if (signal.aborted || hasCode(error, "locked")) throw error;
}

async function awaitRest(op: Operation, instance: Placed): Promise<void> {
  op.report("step", instance.name, "waiting for the provider to finish with it");
  const server = await op.provider.settled(instance.server, op.signal);
  if (server?.status === "running" && marksOf(server).hostKey) await awaitHost(op, { ...instance, server });
  op.report("done", instance.name, server ? `is ${server.status}` : "is gone");
}
