// A disk gets its SSH keys only while it runs. One that would come up without this Creel's key is not started.

import type { Operation } from "../context/operation.ts";
import { mayAdmit } from "../model/keys.ts";
import { marksOf } from "../model/labels.ts";
import type { Observation } from "../model/observation.ts";
import { only, type Step } from "../plan/step.ts";
import { usageError } from "../support/errors.ts";

const EARLIER_KEY = "a key that it admitted then";

export async function assertAdmitted(op: Operation, observation: Observation, steps: readonly Step[]): Promise<void> {
  const servers = new Map(observation.instances.map(({ name, server }) => [name, server]));
  for (const step of only(steps, "wake", "start", "restore")) {
    const { target } = step;
    const server = servers.get(target);
    if (step.action !== "restore" && server?.status === "stopped" && !mayAdmit(marksOf(server), await op.heldKeys())) {
      const anew =
        step.action === "wake" ? ` Or run \`creel sleep ${target} --hibernate\`: a new server admits you.` : "";
      throw usageError(
        "key_not_admitted",
        `${target} was powered off before it admitted your SSH key.`,
        `Start it with ${EARLIER_KEY}, and it catches up on sshKeys.${anew}`,
      );
    }
    const snapshot = "snapshot" in step && observation.snapshots.find(({ id }) => id === step.snapshot);
    if (!snapshot || (op.provider.snapshots?.runsFirstBoot && snapshot.serverId !== server?.id)) continue;
    if (mayAdmit(marksOf(snapshot), await op.heldKeys())) continue;
    throw usageError(
      "key_not_admitted",
      `Snapshot ${snapshot.name} does not admit your SSH key, so restoring it would lock you out of ${target}.`,
      `Restore it with ${EARLIER_KEY}, and it catches up on sshKeys. Or restore a backup.`,
    );
  }
}
