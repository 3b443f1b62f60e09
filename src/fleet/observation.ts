import type { FleetConfig, Pool } from "../config/types.ts";
import type { HostState } from "../host/host.ts";
import type { ChannelStatus, Readiness } from "../openclaw/gateway.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { Label } from "../providers/labels.ts";
import type { Balancer, Labels, Server, Snapshot } from "../providers/provider.ts";
import { tokenStands } from "../rollout/secrets.ts";
import { digestOf } from "../support/digest.ts";
import type { Secret } from "../support/secret.ts";

/** An instance as it was found. `pool` is a name, because `fleet.yaml` may no longer declare it. */
export type Observed = {
  name: string;
  pool: string;
} /** `channels` is known only to what reports on health, and no change is decided from it. */ & (
  | { state: "running"; server: Server; host: HostState; readiness: Readiness; channels?: ChannelStatus[] | undefined }
  | { state: "unreachable"; server: Server; error: unknown }
  /** `building` lasts until first contact. `asleep` was stopped by Creel on purpose, and `stopped` was not. */
  | { state: "building" | "busy" | "stopped" | "asleep" | "failed"; server: Server }
  /** Asleep, with its server deleted and this snapshot in its place. */
  | { state: "hibernated"; server?: undefined; snapshot: Snapshot }
);
export type Running = Extract<Observed, { state: "running" }>;

/** The world as it was a moment ago. It is plain data, and every decision is a pure function of it. */
export interface Observation {
  instances: Observed[];
  /** Servers that carry the name of an instance that has another. */
  duplicates: Server[];
  /** Every server of the fleet, also outside the pools that were looked at. */
  servers: Server[];
  snapshots: Snapshot[];
  /** By pool. */
  balancers: Map<string, Balancer>;
}

export function isRunning(instance: Observed): instance is Running {
  return instance.state === "running";
}

export function isSleeping({ state }: Observed): boolean {
  return state === "asleep" || state === "hibernated";
}

export function labelsOf(instance: Observed): Labels {
  return instance.state === "hibernated" ? instance.snapshot.labels : instance.server.labels;
}

export function poolNamed({ pools }: FleetConfig, name: string): Pool | undefined {
  return pools.find((pool) => pool.name === name);
}

export function membersOf({ instances }: Observation, pool: string): Observed[] {
  return instances.filter((instance) => instance.pool === pool);
}

/** The name of the load balancer that the instance is in, if any. */
export function balancerOf({ balancers }: Observation, { pool, server }: Observed): string | undefined {
  const balancer = balancers.get(pool);
  return balancer?.members.some(({ serverId }) => serverId === server?.id) ? balancer.name : undefined;
}

export function servingIn({ balancers }: Observation): (pool: string) => number {
  return (pool) => balancers.get(pool)?.members.filter(({ healthy }) => healthy !== false).length ?? 0;
}

/** A release, and when its pool took it up. */
export interface Adoption {
  release: string;
  at: number;
}

export function adoptionLabel({ release, at }: Adoption): string {
  return `${release}-${at}`;
}

/** The release that an instance runs or, while it sleeps, the one it is to wake up to. */
export function adoptionOf(instance: Observed): Adoption | undefined {
  const [release, at] = labelsOf(instance)[Label.release]?.split("-") ?? [];
  const verified = isRunning(instance) ? instance.host.record.verified : undefined;
  // One that was left half asleep still has the label, and may have been deployed to since.
  return release && Number(at) >= (verified?.at ?? 0) ? { release, at: Number(at) } : verified;
}

/** The pool's current release, whoever deployed it and from wherever. */
export function poolRelease(observation: Observation, pool: string): Adoption | undefined {
  return membersOf(observation, pool)
    .flatMap((instance) => adoptionOf(instance) ?? [])
    .reduce<Adoption | undefined>((newest, next) => (newest && newest.at >= next.at ? newest : next), undefined);
}

/** The value of `Label.token` for this disk. */
export function tokenLabel({ secrets, record }: HostState): string | undefined {
  const token = secrets[GATEWAY_TOKEN];
  return token && `${digestOf(token.reveal())}-${record.rotatedAt ?? 0}`;
}

/** Reads what `tokenLabel` wrote. `asOf` is when that disk's secrets were last rotated. */
export function readTokenLabel(label: string | undefined): { digest: string; asOf: number } | undefined {
  const [digest, time] = label?.split("-") ?? [];
  return digest === undefined || time === undefined ? undefined : { digest, asOf: Number(time) };
}

function sleeperRotatedAt(instance: Observed): number {
  return readTokenLabel(labelsOf(instance)[Label.token])?.asOf ?? Infinity;
}

/** Whether a sleeper will need every declared secret from its source again. */
export function sleptThroughRotation(instance: Observed): boolean {
  return sleeperRotatedAt(instance) < Number(labelsOf(instance)[Label.rotatedAt]);
}

/** Whether that rotation has replaced its gateway token too. */
export function lostItsToken(instance: Observed): boolean {
  return !tokenStands(labelsOf(instance), sleeperRotatedAt(instance));
}

/** Whether its instances stand in for each other behind one address, so that one token must open them all. */
export function sharesToken({ loadBalancer, frontDoor, named }: Pool): boolean {
  return loadBalancer !== undefined || (frontDoor !== undefined && !named);
}

/** The gateway token that such a pool's members share: the last one rotated, or else the oldest server's. */
export function poolToken(observation: Observation, pool: Pool): Secret | undefined {
  if (!sharesToken(pool)) return undefined;
  const rotated = ({ host }: Running) => host.record.rotatedAt ?? 0;
  return membersOf(observation, pool.name)
    .filter(isRunning)
    .filter((instance) => tokenStands(instance.server.labels, rotated(instance)))
    .sort((a, b) => rotated(b) - rotated(a) || a.server.createdAt - b.server.createdAt)
    .flatMap(({ host }) => host.secrets[GATEWAY_TOKEN] ?? [])[0];
}
