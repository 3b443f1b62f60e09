import type { HostState } from "../host/host.ts";
import { need } from "../providers/capabilities.ts";
import { Label } from "../providers/labels.ts";
import type { Balancer, Server, Snapshot } from "../providers/provider.ts";
import { awaitsFirstContact } from "../rollout/boot.ts";
import type { Operation } from "../rollout/operation.ts";
import { CreelError, hasCode, usageError } from "../support/errors.ts";
import { byNumbers } from "../support/words.ts";
import { isRunning, type Observation, type Observed } from "./observation.ts";

/** A server, or what stands in for one, before its host is asked anything. */
export type Listed = { name: string; pool: string } & ({ server: Server } | { server?: undefined; snapshot: Snapshot });

export interface Listing extends Omit<Observation, "instances"> {
  instances: Listed[];
}

/** Looks at the provider and at every running host of these pools, or of all. It changes nothing and takes no lock. */
export async function observe(op: Operation, pools?: readonly string[]): Promise<Observation> {
  return inspectAll(op, await list(op, pools));
}

/** The provider's part of an observation. Its calls grow with pages and pools, never with servers. */
export async function list(
  { config, provider, signal }: Pick<Operation, "config" | "provider" | "signal">,
  pools?: readonly string[],
): Promise<Listing> {
  const inScope = (pool: string) => pools?.includes(pool) ?? true;
  const balanced = config.pools.flatMap(({ name, loadBalancer }) =>
    loadBalancer && inScope(name) ? [{ pool: name, name: loadBalancer.name }] : [],
  );
  const balancers = new Map<string, Balancer>();
  const [servers, snapshots = []] = await Promise.all([
    provider.servers(signal),
    provider.snapshots?.list(signal),
    ...balanced.map(async ({ pool, name }) => {
      const balancer = await need(provider, "balancers").get(name, signal);
      if (balancer) balancers.set(pool, balancer);
    }),
  ]);

  const instances = new Map<string, Listed>();
  const duplicates: Server[] = [];
  const sleepers = new Set(snapshots.filter(standsForServer).map((snapshot) => identify(snapshot).name));
  for (const server of servers.toSorted(bySeniority)) {
    const { name, pool } = identify(server);
    if (!inScope(pool)) continue;
    // An empty second server must not take the place of an instance that has since hibernated.
    const stray = sleepers.has(name) && !server.labels[Label.hostKey] && !server.labels[Label.asleep];
    if (instances.has(name) || stray) duplicates.push(server);
    else instances.set(name, { name, pool, server });
  }
  for (const snapshot of snapshots.filter(standsForServer).sort((a, b) => b.createdAt - a.createdAt)) {
    const { name, pool } = identify(snapshot);
    if (inScope(pool) && !instances.has(name)) instances.set(name, { name, pool, snapshot });
  }
  const sorted = [...instances.values()].sort((a, b) => byNumbers(a.name, b.name));
  return { instances: sorted, duplicates, servers, snapshots, balancers };
}

export async function inspectAll(op: Operation, listing: Listing): Promise<Observation> {
  return { ...listing, instances: await Promise.all(listing.instances.map((listed) => inspect(op, listed))) };
}

export async function inspect(
  { connections, signal }: Pick<Operation, "connections" | "signal">,
  listed: Listed,
): Promise<Observed> {
  const { name, pool, server } = listed;
  if (!server) return { name, pool, state: "hibernated", snapshot: listed.snapshot };
  const state = providerState(server);
  if (state !== "running") return { name, pool, state, server };
  try {
    const connection = await connections.open({ name, server }, signal);
    const host = await connection.inspect(signal);
    assertOurs(name, server, host);
    assertNotShifted(name, server, host);
    const readiness =
      host.service === "running"
        ? await connection.gateway.readiness(signal)
        : { ready: false, reason: host.current ? "OpenClaw is not running" : "it has no release" };
    return { name, pool, state, server, host, readiness };
  } catch (error) {
    if (signal.aborted || hasCode(error, "newer_format")) throw error;
    return { name, pool, state: "unreachable", server, error };
  }
}

/** Adds each ready gateway's channels. They stay unknown for one that does not say, as while it is suspended. */
export async function withChannels({ connections, signal }: Operation, observation: Observation): Promise<Observation> {
  const ask = async (instance: Observed): Promise<Observed> => {
    if (!isRunning(instance) || !instance.readiness.ready) return instance;
    try {
      const { gateway } = await connections.open(instance, signal);
      return { ...instance, channels: await gateway.channels(signal) };
    } catch {
      signal.throwIfAborted();
      return instance;
    }
  };
  return { ...observation, instances: await Promise.all(observation.instances.map(ask)) };
}

function assertOurs(name: string, { labels }: Server, { record: { fleet }, service }: HostState): void {
  if (fleet === undefined || fleet === labels[Label.fleet] || service === "stopped") return;
  throw new CreelError("foreign_install", `The host of ${name} runs a gateway of the fleet ${fleet}.`, {
    hint: "Use another host, or run `creel destroy` for that fleet first. This one then inherits the agent's memory.",
  });
}

/** A listed host with no name is numbered by its place. Moving up would give it another agent's secrets and backups. */
function assertNotShifted(name: string, { ssh }: Server, { record: { instance }, service }: HostState): void {
  const [was, is] = [instance, name].map((each) => /^(.*)-(\d+)$/.exec(each ?? ""));
  if (!ssh?.trust || service === "stopped" || !was || !is || was[1] !== is[1] || was[2] === is[2]) return;
  throw usageError(
    "host_moved",
    `The host that is listed as ${name} is ${instance}: its place in the list has changed.`,
    `Give it \`name: "${was[2]}"\` in fleet.yaml, or a name of its own.`,
  );
}

/** The state as far as the provider can tell. */
export function providerState(server: Server): Exclude<Observed["state"], "unreachable" | "hibernated"> {
  const { status, labels } = server;
  if (status === "stopped") return labels[Label.asleep] ? "asleep" : "stopped";
  if (status === "running" && awaitsFirstContact(server)) return labels[Label.hostKey] ? "busy" : "building";
  return status;
}

export function identify({ name, labels }: Server | Snapshot): { name: string; pool: string } {
  return { name: labels[Label.instance] ?? name, pool: labels[Label.pool] ?? "" };
}

export function standsForServer({ labels, status }: Snapshot): boolean {
  return labels[Label.asleep] !== undefined && status === "available";
}

/** Of two servers with one name, the instance is the one that Creel has been in touch with, or else the older. */
export function bySeniority(a: Server, b: Server): number {
  const met = ({ labels }: Server) => Number(labels[Label.hostKey] !== undefined);
  return met(b) - met(a) || a.createdAt - b.createdAt || byNumbers(a.id, b.id);
}
