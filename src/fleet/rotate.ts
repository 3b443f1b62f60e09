import type { Pool } from "../config/types.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { waves } from "../policy/waves.ts";
import { type Operation, recorded, unstoppable } from "../rollout/operation.ts";
import { Rotation } from "../rollout/rotation.ts";
import { missedRotation, newToken, readDeclared, rotationLabels, wantedSecrets } from "../rollout/secrets.ts";
import { CreelError, Exit, messageOf } from "../support/errors.ts";
import { all, failuresOf, throwFailures } from "../support/settle.ts";
import { list } from "../support/words.ts";
import { assertReachable } from "./deploy.ts";
import { soleServersLast } from "./headcount.ts";
import {
  balancerOf,
  isRunning,
  membersOf,
  type Observation,
  type Observed,
  poolToken,
  servingIn,
  sharesToken,
} from "./observation.ts";
import { assertRunning, selectPools, unknown } from "./select.ts";
import { relabel } from "./sleep.ts";
import { survey } from "./survey.ts";

export interface RotateOptions {
  /** One secret. By default, the gateway tokens and every declared secret whose source has a new value. */
  name?: string | undefined;
  pool?: string | undefined;
  reason: string;
}

export interface Rotated {
  instances: { name: string; secrets: string[]; restarted: boolean }[];
  /** Instances that are not running, and get fresh secrets when they next start. */
  deferred: string[];
}

/** Changes secrets on every instance, or on none. */
export async function rotateSecrets(op: Operation, { name, pool, reason }: RotateOptions): Promise<Rotated> {
  const candidates = selectPools(op.config, pool);
  const namesIn = ({ secrets }: Pool) => [...new Set([GATEWAY_TOKEN, ...Object.keys(secrets)])];
  const pools = candidates.filter((candidate) => name === undefined || namesIn(candidate).includes(name));
  if (name !== undefined && pools.length === 0)
    throw unknown("secret", name, [...new Set(candidates.flatMap(namesIn))], "");

  const found = await survey(op, { pools: pools.map((each) => each.name) });
  throwFailures(found.unrecovered);
  assertReachable(found, pools);
  // Without labels, nothing would tell a stopped host later that its secrets are old.
  if (!op.provider.lifecycle) for (const instance of found.instances) assertRunning(instance);
  const rotations = (
    await all(pools.map((each) => rotationsOf(op, found, each, name === undefined ? namesIn(each) : [name])))
  ).flat();
  const changing = soleServersLast(
    found,
    rotations.filter(({ changed }) => changed.length > 0),
    ({ instance }) => instance.name,
  );
  const away = found.instances.filter((observed) => !rotations.some(({ instance }) => instance.name === observed.name));

  await recorded(
    op,
    { action: "rotate", target: list(pools.map((each) => each.name)), reason: `${name ?? "all secrets"}: ${reason}` },
    async () => {
      await applyOrRevert(op, changing, servingIn(found));
      // Also those that have the new values already: a rotation that died gave them those, and left no mark.
      await commit(unstoppable(op), rotations, found.instances, (name ?? GATEWAY_TOKEN) === GATEWAY_TOKEN);
    },
  );
  return {
    instances: changing.map(({ instance, changed, restarts }) => ({
      name: instance.name,
      secrets: changed,
      restarted: restarts,
    })),
    deferred: away.map((instance) => instance.name),
  };
}

function rotationsOf(op: Operation, found: Observation, pool: Pool, names: readonly string[]): Promise<Rotation[]> {
  const generates = names.includes(GATEWAY_TOKEN) && !(GATEWAY_TOKEN in pool.secrets);
  const shared = sharesToken(pool) ? newToken() : undefined;
  const serving = membersOf(found, pool.name)
    .filter(isRunning)
    .filter(({ host }) => host.record.verified);
  return all(
    serving.map(async (observed) => {
      const { name, server, host } = observed;
      const instance = { name, pool, server };
      const fresh = {
        // This rotation marks the disk as current, so it must also bring what an earlier one did not.
        ...(missedRotation(server, host) && (await wantedSecrets(op, instance, host, poolToken(found, pool)))),
        ...(await readDeclared(op, pool, name, names)),
        ...(generates && { [GATEWAY_TOKEN]: shared ?? newToken() }),
      };
      return new Rotation(instance, host, fresh, balancerOf(found, observed));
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

/** The label outlives the disk, so it tells a sleeper, or a disk restored later, that its secrets are old. */
async function commit(
  op: Operation,
  rotations: readonly Rotation[],
  instances: readonly Observed[],
  token: boolean,
): Promise<void> {
  await all(rotations.map((rotation) => rotation.forgetFormer(op)));
  const at = op.clock.now();
  await all(rotations.map((rotation) => rotation.commit(op, at)));
  if (op.provider.lifecycle)
    await all(instances.map((instance) => relabel(op, instance, rotationLabels(at, { token }))));
}
