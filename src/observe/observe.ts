import type { Operation } from "../context/operation.ts";
import type { Host, HostState } from "../host/host.ts";
import { classify, type InstanceState, isRunning, type Listed, providerPhase } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import { type Listing, listingOf, type Observation } from "../model/observation.ts";
import type { Readiness } from "../openclaw/gateway.ts";
import { need } from "../providers/capabilities.ts";
import type { Balancer, Server } from "../providers/provider.ts";
import { CreelError, hasCode, usageError } from "../support/errors.ts";
import { withStoredLabels } from "./stored-labels.ts";

/** Looks at the provider and at every running host of these pools, or of all. It changes nothing and takes no lock. */
export async function observe(op: Operation, pools?: readonly string[]): Promise<Observation> {
  return inspectAll(op, await list(op, pools));
}

/** The provider's part of an observation. Its calls grow with pages and pools, never with servers. */
export async function list(
  { config, provider, store, signal }: Pick<Operation, "config" | "provider" | "store" | "signal">,
  pools?: readonly string[],
): Promise<Listing> {
  const inScope = (pool: string) => pools?.includes(pool) ?? true;
  const balanced = config.pools.flatMap(({ name, loadBalancer }) =>
    loadBalancer && inScope(name) ? [{ pool: name, name: loadBalancer.name }] : [],
  );
  const balancers = new Map<string, Balancer>();
  const [servers, snapshots = []] = await Promise.all([
    provider.servers(signal).then((listed) => withStoredLabels({ config, provider, store }, listed)),
    provider.snapshots?.list(signal),
    ...balanced.map(async ({ pool, name }) => {
      const balancer = await need(provider, "balancers").get(name, signal);
      if (balancer) balancers.set(pool, balancer);
    }),
  ]);
  return listingOf({ servers, snapshots, balancers }, inScope);
}

/** What a running server's host and gateway say. */
export interface Sight {
  host: HostState;
  readiness: Readiness;
}

/** `seen` gives a look that is under way already, if there is one. */
export async function inspectAll(
  op: Operation,
  listing: Listing,
  seen?: (listed: Listed) => Promise<Sight> | undefined,
): Promise<Observation> {
  const instances = listing.instances.map((listed) =>
    inspect(op, listed, (host) => seen?.(listed) ?? look(host, op.signal)),
  );
  return { ...listing, instances: await Promise.all(instances) };
}

export async function inspect(
  { connections, signal }: Pick<Operation, "connections" | "signal">,
  listed: Listed,
  lookAt = (host: Host) => look(host, signal),
): Promise<InstanceState> {
  const { name, server } = listed;
  if (!server || providerPhase(server) !== "running") return classify(listed);
  try {
    const sight = await lookAt(await connections.open({ name, server }, signal));
    assertOurs(name, server, sight.host);
    assertNotShifted(name, server, sight.host);
    assertNotCopy(name, server, sight.host);
    return classify(listed, sight);
  } catch (error) {
    if (signal.aborted || hasCode(error, "newer_format")) throw error;
    return classify(listed, { error });
  }
}

/** Asks the host and its gateway at once. */
export async function look(connection: Host, signal: AbortSignal): Promise<Sight> {
  const { gateway } = connection;
  const inspection = connection.inspect(signal);
  const ended = new AbortController();
  const asked = gateway.readiness(AbortSignal.any([signal, ended.signal])).catch(() => undefined);
  try {
    const host = await inspection;
    if (host.service !== "running") {
      return {
        host,
        readiness: { ready: false, reason: host.current ? "OpenClaw is not running" : "it has no release" },
      };
    }
    // A gateway that was down may have come up before the inspection, or before the lock that came with it.
    const early = await asked;
    return { host, readiness: early && (early.ready || early.silent) ? early : await gateway.readiness(signal) };
  } finally {
    ended.abort();
  }
}

/** `observe`, with each ready gateway's channels. They stay unknown for one that does not say, as while it is suspended. */
export async function observeWithChannels(op: Operation): Promise<Observation> {
  const { connections, signal } = op;
  const ask = async (listed: Listed): Promise<InstanceState> => {
    const instance = await inspect(op, listed, (host) => {
      host.gateway.signInAhead(signal);
      return look(host, signal);
    });
    if (!isRunning(instance) || !instance.readiness.ready) return instance;
    try {
      const { gateway } = await connections.open(instance, signal);
      return { ...instance, channels: await gateway.channels(signal) };
    } catch {
      signal.throwIfAborted();
      return instance;
    }
  };
  const listing = await list(op);
  return { ...listing, instances: await Promise.all(listing.instances.map(ask)) };
}

function assertOurs(name: string, server: Server, { record: { fleet }, service }: HostState): void {
  if (fleet === undefined || fleet === marksOf(server).fleet || service === "stopped") return;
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

/** A listed host holds only a copy before a move to it and after a move from it. No command may take that for the agent. */
function assertNotCopy(name: string, { ssh }: Server, { record }: HostState): void {
  if (record.movedTo !== undefined) {
    throw new CreelError("moved_away", `${name} has moved away from the host that this fleet.yaml lists.`, {
      hint: `List its new host. To bring it back here, run \`creel move ${name} --from NEW_HOST\`.`,
    });
  }
  if (!ssh?.trust || !record.isolated) return;
  throw new CreelError("move_unfinished", `${name} has not finished moving to the host that fleet.yaml lists.`, {
    hint: `Run \`creel move ${name} --from OLD_HOST\` again.`,
  });
}
