import type { FleetConfig, Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { execute } from "../engine/execute.ts";
import { agentChangeWarnings } from "../model/agent-changes.ts";
import { wantedInstances } from "../model/headcount.ts";
import { isRunning, isSleeping, isUnfinished } from "../model/instance.ts";
import { membersOf, type Observation } from "../model/observation.ts";
import { selectPools } from "../model/select.ts";
import { editing, type PoolSpec, type Spec } from "../plan/spec.ts";
import type { Consent } from "../plan/step.ts";
import { descriptorOf } from "../providers/descriptors.ts";
import { buildReleases } from "../release/pools.ts";
import { CreelError, messageOf, usageError } from "../support/errors.ts";
import { list } from "../support/words.ts";
import type { Applied, UpOptions } from "./up.ts";

export interface DeployOptions extends UpOptions {
  pool?: string | undefined;
}

/** Moves the instances that exist to the release in the working tree. It creates and removes nothing. */
export async function deploy(op: Operation, consent: Consent, options: DeployOptions = {}): Promise<Applied> {
  const pools = selectPools(op.config, options.pool);
  const { releases, warnings } = await buildReleases(op, pools);
  const wanted = new Map([...releases].map(([pool, files]) => [pool, { id: files.manifest.id, files }]));
  return moveTo(op, consent, pools, { ...options, action: "deploy" }, () => ({ wanted, warnings }));
}

interface Destination {
  /** By pool. */
  wanted: ReadonlyMap<string, NonNullable<PoolSpec["release"]>>;
  warnings: readonly string[];
}

/** Gives pools the releases that `choose` finds for them, once they are locked. */
export async function moveTo(
  op: Operation,
  consent: Consent,
  pools: readonly Pool[],
  options: UpOptions & { action: "deploy" | "rollback" },
  choose: (found: Observation) => Destination | Promise<Destination>,
): Promise<Applied> {
  const edit = async (found: Observation): Promise<Spec> => {
    assertReachable(found, pools);
    const { wanted, warnings } = await choose(found);
    if (found.instances.length === 0 && pools.some(({ instances }) => instances.length > 0)) {
      throw usageError("no_instances", `There is no instance to ${options.action}.`, whereToLook(op.config));
    }
    const members = found.instances.filter(({ pool }) => wanted.has(pool));
    const unfinished = members.filter((member) => isRunning(member) && isUnfinished(member));
    return {
      pools: new Map([...wanted].map(([pool, release]) => [pool, { release }])),
      instances: new Map([...editing(members, {}), ...editing(unfinished, { presence: "awake" })]),
      warnings: [...warnings, ...pools.flatMap((pool) => leftOut(found, pool, wanted.get(pool.name)))],
    };
  };
  const { changes, warnings, rollout } = await execute(op, consent, {
    ...options,
    scope: { pools: pools.map(({ name }) => name), testsGateways: true },
    edit,
  });
  return { changes, warnings, rollout };
}

/** What a new release does not mend. */
function leftOut(found: Observation, pool: Pool, release: PoolSpec["release"]): string[] {
  if (!release) return [];
  const members = membersOf(found, pool.name);
  const absent = wantedInstances(pool, members).filter((name) => !members.some((member) => member.name === name));
  return [
    ...(absent.length > 0 ? [`No server exists for ${list(absent)}. \`creel up\` creates servers.`] : []),
    ...members.flatMap((instance) => {
      const { name, phase } = instance;
      if (isSleeping(instance)) return [];
      if (!isRunning(instance)) return [`${name} is ${phase}. \`creel up\` brings it up to date.`];
      const { readiness, host } = instance;
      const stays = phase === "unhealthy" && host.record.verified?.release === release.id && host.current?.intact;
      const sick = stays && !readiness.ready ? [`${name} is not healthy: ${readiness.reason}. Run \`creel up\`.`] : [];
      return [...agentChangeWarnings(instance, release.files?.manifest), ...sick];
    }),
  ];
}

/** A host that does not answer would be left on another release than its pool, so nothing moves. */
export function assertReachable(found: Observation, pools: readonly Pool[]): void {
  const lost = pools
    .flatMap(({ name }) => membersOf(found, name))
    .filter((instance) => instance.phase === "unreachable");
  const [first] = lost;
  if (!first) return;
  if (lost.length === 1 && first.error instanceof CreelError && first.error.code !== "host_unreachable")
    throw first.error;
  throw new CreelError(
    "host_unreachable",
    `${list(
      lost.map(({ name }) => name),
      50,
    )} cannot be reached, so nothing was changed.\n  ${messageOf(first.error)}`,
    { hint: `Bring it back, or stop it with \`creel server stop --server ${first.name}\`, and try again.` },
  );
}

function whereToLook({ provider }: FleetConfig): string {
  const isLocal = descriptorOf(provider).servers === "local";
  return `Run \`creel up\` first.${isLocal ? " A sandbox is known only to the folder that started it." : ""}`;
}
