import type { Pool } from "../config/types.ts";
import type { HostState } from "../host/host.ts";
import type { HostRecord } from "../host/record.ts";
import type { ChannelStatus, Readiness } from "../openclaw/gateway.ts";
import type { Server, Snapshot } from "../providers/provider.ts";
import { type Adoption, type Marks, marksOf } from "./labels.ts";

/** An instance that has a server. */
export interface Placed {
  readonly name: string;
  readonly server: Server;
}

/** An instance that has a server, in a pool that `fleet.yaml` declares. */
export interface Instance extends Placed {
  readonly pool: Pool;
}

export interface Identity {
  name: string;
  /** A name, because `fleet.yaml` may no longer declare the pool. */
  pool: string;
  marks: Marks;
  /** Its pool's load balancer, if that exists. */
  balancer: { name: string; member: boolean } | undefined;
}

/** An instance as the provider lists it: a server, or the snapshot that stands for one. */
export type Listed = Identity & ({ server: Server } | { server?: undefined; snapshot: Snapshot });

/** What a running server's host said, or why it said nothing. */
export type HostReport = { host: HostState; readiness: Readiness } | { error: unknown };

/**
 * The one state of an instance. docs/architecture.md draws the moves between the phases.
 *
 *   building ─► provisioning ─► serving ⇄ changing, unhealthy, out-of-balancer
 *                                  ⇅
 *                               waking ⇄ asleep ─► hibernated ─► building
 */
export type InstanceState = Identity &
  (
    | {
        /** `provisioning` has no verified release. `waking` is falling asleep or waking. `changing` has a change pending. */
        phase: "provisioning" | "waking" | "changing" | "unhealthy" | "out-of-balancer" | "serving";
        /** Whether its gateway takes requests on a verified release. Most changes leave that so for most of their time. */
        answers: boolean;
        server: Server;
        host: HostState;
        readiness: Readiness;
        /** Known only to what reports on health. No change is decided from it. */
        channels?: ChannelStatus[] | undefined;
      }
    | { phase: "unreachable"; server: Server; error: unknown }
    /** `building` lasts until first contact. `busy` is the provider's work. Creel stopped `asleep`, and a person `stopped`. */
    | { phase: "building" | "busy" | "stopped" | "asleep" | "failed"; server: Server }
    | { phase: "hibernated"; server?: undefined; snapshot: Snapshot }
  );

export type Running = Extract<InstanceState, { host: HostState }>;

/** Without a report, a running server counts as `busy`. */
export function classify(listed: Listed, report?: HostReport): InstanceState {
  const { name, pool, marks, balancer, server } = listed;
  const identity = { name, pool, marks, balancer };
  if (!server) return { ...identity, phase: "hibernated", snapshot: listed.snapshot };
  const phase = providerPhase(server);
  if (phase !== "running") return { ...identity, phase, server };
  if (!report) return { ...identity, phase: "busy", server };
  if ("error" in report) return { ...identity, phase: "unreachable", server, error: report.error };

  const { host, readiness } = report;
  const { verified, pending } = host.record;
  const answers =
    readiness.ready &&
    marks.asleep === undefined &&
    verified !== undefined &&
    host.current?.manifest.id === verified.release;
  const running = { ...identity, server, host, readiness, answers };
  if (!verified) return { ...running, phase: "provisioning" };
  if (marks.asleep !== undefined) return { ...running, phase: "waking" };
  if (pending) return { ...running, phase: "changing" };
  if (!answers) return { ...running, phase: "unhealthy" };
  return { ...running, phase: balancer?.member === false ? "out-of-balancer" : "serving" };
}

/** The phase as far as the provider can tell. Only a `running` server has a host to ask. */
export function providerPhase(server: Server): Server["status"] | "asleep" {
  const { asleep, hostKey } = marksOf(server);
  if (server.status === "stopped") return asleep === undefined ? "stopped" : "asleep";
  if (server.status === "running" && awaitsFirstContact(server)) return hostKey ? "busy" : "building";
  return server.status;
}

/** Whether the server has yet to be seen with a lasting host key, after its creation or a restore. */
export function awaitsFirstContact(server: Server): boolean {
  const { bootKey, nextKey } = marksOf(server);
  return bootKey !== undefined || nextKey !== undefined;
}

/** Creel installs nothing before first contact, so such a server holds no data of its own. */
export function neverContacted(server: Server): boolean {
  const { bootKey, hostKey } = marksOf(server);
  return bootKey !== undefined && hostKey === undefined;
}

export function isRunning(instance: InstanceState): instance is Running {
  return "host" in instance;
}

export function isSleeping({ phase }: InstanceState): boolean {
  return phase === "asleep" || phase === "hibernated";
}

/** Whether it is off, and its labels say which release it is to start on. A listed host has no such labels. */
export function followsByLabel(instance: InstanceState): boolean {
  return isSleeping(instance) || (instance.phase === "stopped" && instance.marks.hostKey !== undefined);
}

/** A first release has nothing to go back to. An adoption has, even on a host where no release has passed. */
export function needsRecovery({ pending, verified }: HostRecord): boolean {
  return pending !== undefined && (verified !== undefined || pending.archive !== undefined);
}

/** Whether its server failed before it held any data. */
export function isFailedBuild(instance: InstanceState): instance is InstanceState & Placed {
  return instance.phase === "failed" && neverContacted(instance.server);
}

/** True from before its gateway is suspended until it has passed its smoke tests again, whatever its server is doing. */
export function isMarkedAsleep({ marks }: Listed): boolean {
  return marks.asleep !== undefined;
}

/** What `scale` and the autoscaler count: also an instance that is booting or does not answer. */
export function isAwake(instance: InstanceState): boolean {
  return !isSleeping(instance) && instance.phase !== "stopped";
}

/** Whether it is on its way into service, or was left on the way. */
export function isUnfinished({ phase }: InstanceState): boolean {
  return phase === "building" || phase === "provisioning" || phase === "waking";
}

export function serves(instance: InstanceState): boolean {
  return isRunning(instance) && instance.answers;
}

/** Whether it serves, and requests reach it. */
export function inService(instance: InstanceState): boolean {
  return serves(instance) && instance.balancer?.member !== false;
}

/** The name of the load balancer that the instance is in, if any. */
export function balancerOf({ balancer }: Pick<Identity, "balancer">): string | undefined {
  return balancer?.member ? balancer.name : undefined;
}

/** What carries the instance's labels. */
export function resourceOf(instance: Listed): Server | Snapshot {
  return instance.server ?? instance.snapshot;
}

export function identify(resource: Server | Snapshot): { name: string; pool: string } {
  const { instance = resource.name, pool = "" } = marksOf(resource);
  return { name: instance, pool };
}

export function standsForServer(snapshot: Snapshot): boolean {
  return marksOf(snapshot).asleep !== undefined && snapshot.status === "available";
}

/** The release that an instance runs or, while it is off, is to start on; and its pool's release before that one. */
export function releasesOf(instance: { marks: Marks; host?: HostState }): {
  current?: Adoption | undefined;
  previous?: Adoption | undefined;
} {
  const { release, previous } = instance.marks;
  const { verified, earlier: [before] = [], earlierAt = 0 } = instance.host?.record ?? {};
  // One that was left half asleep still has the label, and may have been deployed to since.
  if (release && release.at > (verified?.at ?? -1)) return { current: release, previous };
  return { current: verified, previous: before === undefined ? undefined : { release: before, at: earlierAt } };
}
