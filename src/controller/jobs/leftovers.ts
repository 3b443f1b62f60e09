import type { Pool } from "../../config/types.ts";
import type { Change } from "../../fleet/change.ts";
import { isUnfinished } from "../../fleet/headcount.ts";
import { isRunning, membersOf, type Observation, type Observed, poolRelease } from "../../fleet/observation.ts";
import { identify } from "../../fleet/observe.ts";
import { discard, neverMet } from "../../fleet/planner.ts";
import { Label } from "../../providers/labels.ts";
import type { Server } from "../../providers/provider.ts";
import { timestamp } from "../../support/words.ts";

/** Something that is half done. `matter` is the same for as long as it is the same thing. */
export interface Leftover {
  matter: string;
  change: Extract<Change, { action: "recover" | "provision" | "wake" | "join" | "remove" }> | CatchUp;
}

interface CatchUp {
  action: "deploy";
  target: string;
  reason: string;
}

/** What is half done in a pool, by a Creel that may yet be alive. Drift from `fleet.yaml` is left to `up`. */
export function leftoversIn(observation: Observation, pool: Pool): Leftover[] {
  const release = poolRelease(observation, pool.name)?.release;
  const balanced = new Set(observation.balancers.get(pool.name)?.members.map(({ serverId }) => serverId));
  const outside = ({ id }: Server) => observation.balancers.has(pool.name) && !balanced.has(id);
  const members = membersOf(observation, pool.name);
  const empty = [
    ...observation.duplicates.filter((server) => identify(server).pool === pool.name),
    ...members.flatMap((member) => (member.state === "failed" ? [member.server] : [])),
  ].filter(neverMet);
  const discards = empty.map((server) => ({ matter: `remove ${server.id}`, change: discard(server) }));
  const rest = members.flatMap((member) => leftoverOn(member, pool, release, outside) ?? []);
  // One change an instance at a time.
  return [...new Map([...rest, ...discards].map((leftover) => [leftover.change.target, leftover])).values()];
}

function leftoverOn(
  instance: Observed,
  pool: Pool,
  release: string | undefined,
  outside: (server: Server) => boolean,
): Leftover | undefined {
  const { name: target, server } = instance;
  if (server?.status !== "running") return undefined;
  if (isUnfinished(instance)) {
    const change = server.labels[Label.asleep]
      ? ({ action: "wake", target, reason: "it was left between sleeping and waking" } as const)
      : ({ action: "provision", target, reason: "its server was built, and never brought into service" } as const);
    return release === undefined ? undefined : { matter: `${change.action} ${server.id}`, change };
  }
  if (!isRunning(instance)) return undefined;

  const { pending, verified } = instance.host.record;
  if (pending) {
    const reason = `change ${pending.operation} of ${timestamp(pending.startedAt)} has not finished`;
    return { matter: `recover ${pending.operation}`, change: { action: "recover", target, reason } };
  }
  if (!instance.readiness.ready) return undefined;
  if (verified?.release !== release) {
    const reason = `it missed its pool's release ${release}`;
    return { matter: `deploy ${release}`, change: { action: "deploy", target, reason } };
  }
  if (!pool.loadBalancer || !outside(server)) return undefined;
  const { name: balancer } = pool.loadBalancer;
  const reason = `it was left outside load balancer ${balancer}`;
  return { matter: `join ${server.id}`, change: { action: "join", target, balancer, reason } };
}
