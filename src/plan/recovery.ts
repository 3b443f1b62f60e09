import type { FleetConfig } from "../config/types.ts";
import { type InstanceState, identify, isRunning, needsRecovery } from "../model/instance.ts";
import { isVacated } from "../model/moves.ts";
import { membersOf, type Observation } from "../model/observation.ts";
import { missedRotation, missingRotationLabels, newestRotation } from "../model/secrets.ts";
import type { Server } from "../providers/provider.ts";
import { timestamp } from "../support/words.ts";
import type { StepOf } from "./step.ts";

/** The steps that settle whatever a Creel that died, or is still at work, has left half done. */
export function planRecovery(config: FleetConfig, observation: Observation): StepOf<"recover">[] {
  const records = observation.instances.filter(isRunning).map(({ host }) => host.record);
  const committed = new Set(records.flatMap(({ verified }) => verified?.operation ?? []));
  const onHosts = config.pools.flatMap((pool) => {
    const members = membersOf(observation, pool.name);
    const rotation = newestRotation(members);
    // A rotation is committed by its first label or, where the provider has none, by its first record.
    const rotations = new Set([rotation?.at, ...members.filter(isRunning).map(({ host }) => host.record.rotatedAt)]);
    return members.flatMap((instance) => {
      const { name: target, server } = instance;
      const steps: StepOf<"recover">[] = [];
      const labels = rotation && missingRotationLabels(instance, pool, rotation);
      if (labels) {
        const reason = `it was not told of the rotation of ${timestamp(rotation.at)}`;
        steps.push({ action: "recover", how: "label", labels, target, reason });
      }
      if (instance.phase === "busy" && server?.status === "running") {
        steps.push({
          action: "recover",
          how: "connect",
          target,
          reason: "its restore is under way or was interrupted",
        });
      }
      const pending = isRunning(instance) && needsRecovery(instance.host.record) && instance.host.record.pending;
      if (pending) {
        // No host commits a rollout before all have passed, so one commit stands for all.
        const finishes = pending.rotation
          ? pending.since !== undefined && rotations.has(pending.since)
          : committed.has(pending.operation);
        const reason = `change ${pending.operation} of ${timestamp(pending.startedAt)} has not finished, and will be ${finishes ? "finished" : "undone"}`;
        steps.push({ action: "recover", how: finishes ? "finish" : "undo", target, reason });
      }
      return steps;
    });
  });
  return [...onHosts, ...observation.moving.map(afterMove)];
}

/** For instances whose interrupted restore has just been connected to. Their disks may be from before a rotation. */
export function secretsAfterRestore(restored: readonly InstanceState[]): StepOf<"recover">[] {
  const reason = "its restored disk has secrets from before the last rotation";
  return restored
    .filter(isRunning)
    .filter(({ marks, host }) => host.record.verified && !host.record.pending && missedRotation(marks, host))
    .map(({ name: target }) => ({ action: "recover", how: "secrets", target, reason }));
}

function afterMove(server: Server): StepOf<"recover"> {
  const reason = isVacated(server)
    ? `it has moved, and its old server ${server.id} will be removed with a final snapshot`
    : `its move has not finished, and the new server ${server.id} will be removed`;
  return { action: "recover", how: "remove", target: identify(server).name, server: server.id, reason };
}
