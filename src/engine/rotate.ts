import type { Pool } from "../config/types.ts";
import { type Operation, recorded, unstoppable } from "../context/operation.ts";
import { soleServersLast } from "../model/headcount.ts";
import { balancerOf, type InstanceState, isRunning } from "../model/instance.ts";
import type { LabelChanges } from "../model/labels.ts";
import { type Observation, servingIn } from "../model/observation.ts";
import {
  fingerprintsAfter,
  fingerprintsOfDisk,
  missedRotation,
  newToken,
  poolSecrets,
  poolToken,
  rotationLabels,
  sharesToken,
  shortDigest,
} from "../model/secrets.ts";
import { selectPool } from "../model/select.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import type { StepOf } from "../plan/step.ts";
import { waves } from "../policy/waves.ts";
import { relabel } from "../steps/labels.ts";
import { readAvailable, readDeclared, wantedSecrets } from "../steps/secrets.ts";
import { CreelError, Exit, messageOf } from "../support/errors.ts";
import { all, failuresOf } from "../support/settle.ts";
import { list } from "../support/words.ts";
import { Rotation } from "./rotation.ts";

export interface Rotated {
  instances: { name: string; secrets: string[]; restarted: boolean }[];
  /** Instances that are not running, and get fresh secrets when they next start. */
  deferred: string[];
}

/** Changes secrets on every one of these instances, or on none. */
export async function rotate(
  op: Operation,
  observation: Observation,
  steps: readonly StepOf<"rotate">[],
): Promise<Rotated> {
  const names = new Map(steps.map(({ target, secrets }) => [target, secrets]));
  const instances = observation.instances.filter(({ name }) => names.has(name));
  // The time must be later than every earlier rotation's, whatever this machine's clock says.
  const at = instances.reduce((latest, { marks }) => Math.max(latest, (marks.rotatedAt ?? 0) + 1), op.clock.now());
  const pools = [...Map.groupBy(instances, ({ pool }) => pool)].map(([name, members]) => ({
    pool: selectPool(op.config, name),
    members,
  }));
  const plans = await all(
    pools.map(({ pool, members }) =>
      planPool(op, observation, pool, members, { names: names.get(members[0]?.name ?? "") ?? [], at }),
    ),
  );
  const parts = plans.flat();
  const rotations = parts.flatMap(({ rotation }) => rotation ?? []);
  const changing = soleServersLast(
    observation,
    rotations.filter(({ changed }) => changed.length > 0),
    ({ instance }) => instance.name,
  );

  const entry = { action: "rotate", target: list(pools.map(({ pool }) => pool.name)), reason: steps[0]?.reason ?? "" };
  await recorded(op, entry, async () => {
    await applyOrRevert(op, changing, servingIn(observation));
    // From the first of these writes on, recovery finishes the rotation instead of undoing it.
    const committing = unstoppable(op);
    if (op.provider.lifecycle) await all(parts.map(({ instance, labels }) => relabel(committing, instance, labels)));
    await all(rotations.map((rotation) => rotation.commit(committing)));
  });
  return {
    instances: changing.map(({ instance, changed, restarts }) => ({
      name: instance.name,
      secrets: changed,
      restarted: restarts,
    })),
    deferred: parts.filter(({ rotation }) => !rotation).map(({ instance }) => instance.name),
  };
}

/** A label outlives the disk, so it tells a sleeper, or a disk that is restored later, which of its secrets are old. */
function planPool(
  op: Operation,
  observation: Observation,
  pool: Pool,
  members: readonly InstanceState[],
  { names, at }: { names: readonly string[]; at: number },
): Promise<{ instance: InstanceState; labels: LabelChanges; rotation?: Rotation }[]> {
  const token = names.includes(GATEWAY_TOKEN);
  const generates = token && !(GATEWAY_TOKEN in pool.secrets);
  const shared = sharesToken(pool) ? newToken() : undefined;
  const current = { token: poolToken(observation, pool), secrets: poolSecrets(observation, pool) };
  return all(
    members.map(async (found) => {
      const { name } = found;
      if (!isRunning(found) || found.phase === "provisioning") {
        const { values } = await readAvailable(op, pool, name, names);
        const digests = new Map(names.map((secret) => [secret, values[secret] && shortDigest(secret, values[secret])]));
        return { instance: found, labels: rotationLabels({ at, token }, fingerprintsAfter(found, pool, digests)) };
      }
      const { server, host, marks } = found;
      const instance = { name, pool, server };
      const read = await readDeclared(op, pool, name, names);
      const others = {
        ...pool,
        secrets: Object.fromEntries(Object.entries(pool.secrets).filter(([key]) => !names.includes(key))),
      };
      const fresh = {
        // This rotation marks the disk as current, so it must also bring what an earlier one did not.
        ...(missedRotation(marks, host) && (await wantedSecrets(op, { ...instance, pool: others }, host, current))),
        ...read,
        ...(generates && { [GATEWAY_TOKEN]: shared ?? newToken() }),
      };
      const labels = rotationLabels({ at, token }, fingerprintsOfDisk(pool, { ...host.secrets, ...fresh }));
      return {
        instance: found,
        labels,
        rotation: new Rotation(instance, host, fresh, { balancer: balancerOf(found), at }),
      };
    }),
  );
}

async function applyOrRevert(
  op: Operation,
  rotations: readonly Rotation[],
  serving: (pool: string) => number,
): Promise<void> {
  const applied = new Set<Rotation>();
  try {
    for (const wave of waves(rotations, serving)) {
      await all(
        wave.map(async (rotation) => {
          await rotation.apply(op);
          applied.add(rotation);
          op.report(
            "done",
            rotation.instance.name,
            `has a new ${list(rotation.changed)}${rotation.restarts ? ", after a restart" : ""}`,
          );
        }),
      );
    }
  } catch (error) {
    const inTurn = rotations.filter((rotation) => rotation.leavesBalancer && applied.has(rotation));
    const stuck = [];
    for (const wave of [rotations.filter((rotation) => !inTurn.includes(rotation)), ...waves(inTurn, serving)]) {
      stuck.push(...(await failuresOf(wave, (rotation) => rotation.revert(unstoppable(op)))));
    }
    const [first] = stuck;
    if (first) {
      const names = list(stuck.map(({ item }) => item.instance.name));
      throw new CreelError(
        "rollback_incomplete",
        `${messageOf(error)}\n  The old values could not be put back on ${names}: ${messageOf(first.error)}`,
        {
          hint: "Run `creel up`, and then rotate again.",
          exitCode: Exit.rollbackIncomplete,
        },
      );
    }
    if (!(error instanceof CreelError)) throw error;
    throw new CreelError(error.code, `${error.message}\n  Every instance has its old secrets.`, {
      hint: error.hint,
      cause: error,
    });
  }
}
