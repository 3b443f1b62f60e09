import type { Operation } from "../context/operation.ts";
import { describeDamage } from "../host/damage.ts";
import { agentChanges, summariseAgentChanges } from "../model/agent-changes.ts";
import { wantedInstances } from "../model/headcount.ts";
import { balancerOf, type InstanceState, isRunning, isSleeping, releasesOf, serves } from "../model/instance.ts";
import { membersOf, type Observation, poolNamed } from "../model/observation.ts";
import { isPaused } from "../model/usage.ts";
import { describeChannel, isDead } from "../openclaw/channels.ts";
import type { ChannelStatus } from "../openclaw/gateway.ts";
import { costOf } from "../plan/cost.ts";
import { wakeTime } from "../plan/wake-time.ts";
import type { Cost } from "../policy/budget.ts";
import type { Catalog } from "../providers/provider.ts";
import { messageOf } from "../support/errors.ts";
import { byNumbers, timestamp } from "../support/words.ts";
import { observeWithChannels } from "./observe.ts";

export interface InstanceStatus {
  name: string;
  pool: string;
  /** `missing` is declared and has no server. */
  state: "running" | "asleep" | "stopped" | "building" | "busy" | "unreachable" | "failed" | "missing";
  /** Whether it is ready, on a release that passed its smoke tests there, with no channel down. */
  healthy: boolean;
  /** Whether its gateway is ready and one of its channels is down or unlinked. */
  degraded: boolean;
  /** Empty unless its gateway is ready. */
  channels: Pick<ChannelStatus, "id" | "account" | "state">[];
  /** For a sleeping instance, the release that it will wake up to. */
  release: string | null;
  openclaw: string | null;
  server: { id: string; address: string | null; plan: string; region: string } | null;
  /** The load balancer that it is in. */
  loadBalancer: string | null;
  wakeAt: string | null;
  /** Until when a controller has paused it at its model budget. */
  pausedUntil: string | null;
  /** What is wrong with it, or else worth knowing. */
  note: string | null;
  /** The shipped workspace files that its agent has changed or deleted. */
  editedFiles: string[];
  /** The shipped skills that its agent's own skills hide. */
  hiddenSkills: string[];
}

export interface FleetStatus {
  fleet: string;
  provider: string;
  instances: InstanceStatus[];
  loadBalancers: { pool: string; name: string; url: string | null }[];
  cost: Cost & { budget: number | null };
}

export async function status(op: Operation): Promise<FleetStatus> {
  return statusOf(op, await observeWithChannels(op));
}

export async function statusOf(op: Operation, observation: Observation): Promise<FleetStatus> {
  return describeFleet(op, observation, await op.provider.catalog(op.signal));
}

export function describeFleet(
  { config, provider, clock }: Pick<Operation, "config" | "provider" | "clock">,
  observation: Observation,
  catalog: Catalog,
): FleetStatus {
  const present = new Set(observation.instances.map(({ name }) => name));
  const missing = config.pools.flatMap((pool) =>
    wantedInstances(pool, membersOf(observation, pool.name))
      .filter((name) => !present.has(name))
      .map((name): InstanceStatus => ({ name, pool: pool.name, ...BLANK })),
  );
  const found = observation.instances.map((instance) => {
    const pool = poolNamed(config, instance.pool);
    const wakeAt = isSleeping(instance) ? wakeTime(instance, pool, config.timezone, clock.now()) : undefined;
    const described = describe(instance, pool?.loadBalancer !== undefined, wakeAt);
    if (!isPaused(instance.marks, clock.now())) return described;
    const pausedUntil = timestamp(instance.marks.paused ?? 0);
    const notes = [`it is paused at its model budget until ${pausedUntil}`, described.note ?? []];
    return { ...described, pausedUntil, note: notes.flat().join("; ") };
  });
  const { now } = costOf({ config, observation, catalog, defaults: provider.lifecycle?.defaults }, []);
  return {
    fleet: config.name,
    provider: config.provider.type,
    instances: [...found, ...missing].sort((a, b) => byNumbers(a.name, b.name)),
    loadBalancers: [...observation.balancers].map(([pool, { name, url }]) => ({ pool, name, url: url ?? null })),
    cost: { ...now, budget: config.budget?.monthly ?? null },
  };
}

const BLANK = {
  state: "missing",
  healthy: false,
  degraded: false,
  channels: [],
  release: null,
  openclaw: null,
  server: null,
  loadBalancer: null,
  wakeAt: null,
  pausedUntil: null,
  note: null,
  editedFiles: [],
  hiddenSkills: [],
} satisfies Partial<InstanceStatus>;

function describe(instance: InstanceState, wantsBalancer: boolean, wakeAt: number | undefined): InstanceStatus {
  const { name, pool, server } = instance;
  const balancer = balancerOf(instance);
  const common: InstanceStatus = {
    name,
    pool,
    ...BLANK,
    state: isRunning(instance) ? "running" : instance.phase === "hibernated" ? "asleep" : instance.phase,
    release: releasesOf(instance).current?.release ?? null,
    server: server
      ? { id: server.id, address: server.ssh?.address ?? null, plan: server.plan, region: server.region }
      : null,
    loadBalancer: balancer ?? null,
    wakeAt: wakeAt === undefined ? null : timestamp(wakeAt),
  };
  if (instance.phase === "unreachable") return { ...common, note: messageOf(instance.error) };
  if (instance.phase === "hibernated") return { ...common, note: `hibernating in snapshot ${instance.snapshot.id}` };
  if (!isRunning(instance)) return common;

  const { host, readiness, channels = [] } = instance;
  const dead = channels.filter(isDead);
  const { current, record } = host;
  const verified = current !== undefined && current.manifest.id === record.verified?.release;
  const notes = [
    !readiness.ready && readiness.reason,
    record.pending && "a change is under way or was interrupted",
    dead.length > 0 && dead.map(describeChannel).join("; "),
    instance.phase === "waking" && "it is between sleeping and waking",
    current && !verified && "its release has not passed its smoke tests",
    current && !current.intact && `its release ${describeDamage(current)}`,
    wantsBalancer &&
      !balancer &&
      (instance.marks.traffic ? "a person took it out of its load balancer" : "it is not in its load balancer"),
    summariseAgentChanges(host),
  ];
  return {
    ...common,
    ...agentChanges(host),
    healthy: serves(instance) && !dead.some(({ state }) => state === "down"),
    degraded: dead.length > 0,
    channels: channels.map(({ id, account, state }) => ({ id, account, state })),
    release: current?.manifest.id ?? null,
    openclaw: current?.manifest.openclaw ?? null,
    note: notes.find((note) => typeof note === "string") ?? null,
  };
}
