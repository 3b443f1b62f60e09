import type { Pool } from "../config/types.ts";
import type { Release } from "../host/release.ts";
import type { Operation } from "../rollout/operation.ts";
import { CreelError, messageOf, usageError } from "../support/errors.ts";
import { throwFailures } from "../support/settle.ts";
import { list } from "../support/words.ts";
import { agentChangeWarnings } from "./agent-changes.ts";
import { apply } from "./apply.ts";
import type { Change, Consent } from "./change.ts";
import { leftDrowsy, releaseDrift } from "./drift.ts";
import { isUnfinished, wantedInstances } from "./headcount.ts";
import { isRunning, isSleeping, membersOf, type Observation } from "./observation.ts";
import { deferral } from "./planner.ts";
import { buildReleases } from "./releases.ts";
import { assertSecretsAvailable } from "./secrets.ts";
import { selectPools } from "./select.ts";
import { standardOf } from "./standard.ts";
import { leftBehind, type Survey, survey } from "./survey.ts";
import type { Applied, UpOptions } from "./up.ts";

export interface DeployOptions extends UpOptions {
  pool?: string | undefined;
}

/** Moves the instances that exist to the release in the working tree. It creates and removes nothing. */
export async function deploy(op: Operation, consent: Consent, options: DeployOptions = {}): Promise<Applied> {
  const pools = selectPools(op.config, options.pool);
  const { releases, warnings } = await buildReleases(op, pools);
  const found = await survey(op, { pools: pools.map(({ name }) => name) });
  return moveTo(op, consent, found, { ...options, action: "deploy", pools, releases, warnings });
}

interface Destination extends UpOptions {
  action: "deploy" | "rollback";
  pools: readonly Pool[];
  releases: ReadonlyMap<string, Release>;
  warnings: readonly string[];
}

export async function moveTo(
  op: Operation,
  consent: Consent,
  found: Survey,
  destination: Destination,
): Promise<Applied> {
  const { pools, releases } = destination;
  assertReachable(found, pools);
  const changes: Change[] = [];
  const warnings = [...destination.warnings];
  for (const pool of pools) {
    const manifest = releases.get(pool.name)?.manifest;
    const members = membersOf(found, pool.name);
    const absent = wantedInstances(pool, members).filter((name) => !members.some((member) => member.name === name));
    if (absent.length > 0) warnings.push(`No server exists for ${list(absent)}. \`creel up\` creates servers.`);
    if (!manifest) continue;
    for (const instance of members) {
      const { name: target } = instance;
      warnings.push(...agentChangeWarnings(instance, manifest));
      if (isSleeping(instance)) changes.push(...deferral(instance, manifest.id));
      else if (!isRunning(instance))
        warnings.push(`${target} is ${instance.state}. \`creel up\` brings it up to date.`);
      else if (!instance.host.record.verified)
        changes.push({ action: "provision", target, reason: "it has no verified release" });
      else {
        const change = releaseDrift(instance, manifest);
        if (change) changes.push(change);
        // It may have failed to wake on a release that this one replaces, and its labels would ask for that one again.
        if (isUnfinished(instance)) changes.push(leftDrowsy(instance));
        else if (!change && !instance.readiness.ready)
          warnings.push(`${target} is not healthy: ${instance.readiness.reason}. Run \`creel up\`.`);
      }
    }
  }
  if (found.instances.length === 0 && pools.some(({ instances }) => instances.length > 0)) {
    throw usageError("no_instances", `There is no instance to ${destination.action}.`, "Run `creel up` first.");
  }
  await assertSecretsAvailable(op, found, changes);
  await consent({ changes, warnings });
  const rollout = await apply(op, found, changes, {
    ...destination,
    standard: (pool) => standardOf(found, pool, releases.get(pool.name)),
  });
  throwFailures(leftBehind(found, changes));
  return { changes, warnings, rollout };
}

/** A host that does not answer would be left on another release than its pool, so nothing moves. */
export function assertReachable(found: Observation, pools: readonly Pool[]): void {
  const lost = pools
    .flatMap(({ name }) => membersOf(found, name))
    .filter((instance) => instance.state === "unreachable");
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
    { hint: `Bring it back, or set it aside with \`creel server stop --server ${first.name}\`, and try again.` },
  );
}
