import { Journal } from "../context/journal.ts";
import { bestEffort, lockedHost, type Operation, recorded } from "../context/operation.ts";
import { balancerOf, type Instance, type InstanceState, isRunning, type Running } from "../model/instance.ts";
import { type Observation, poolNamed, servingIn } from "../model/observation.ts";
import { withoutFormer } from "../model/secrets.ts";
import { declared } from "../model/select.ts";
import { inspectAll } from "../observe/observe.ts";
import { planRecovery, secretsAfterRestore } from "../plan/recovery.ts";
import type { Consent, StepOf } from "../plan/step.ts";
import { waves } from "../policy/waves.ts";
import { describeSetAside } from "../release/evidence.ts";
import { connectAfterRestore } from "../steps/boot.ts";
import { relabel } from "../steps/labels.ts";
import { join } from "../steps/traffic.ts";
import { CreelError, Exit, messageOf } from "../support/errors.ts";
import { all, type Failure, failuresOf } from "../support/settle.ts";
import { assertMayGoOn, confirmedListing, isInScope, type Scope, withFailures, withFreshLabels } from "./lock.ts";
import { mendSecrets } from "./mend-secrets.ts";
import { assertNotVacated, removeAfterMove } from "./move/leftovers.ts";
import { goalOf } from "./pool-goal.ts";
import { balancerToRejoin, onlyTheModel, undo } from "./undo.ts";

/** Shows and runs the plan for whatever was interrupted in this scope, and gives the world as it is afterwards. */
export async function recoverAll(
  op: Operation,
  consent: Consent,
  scope: Scope,
  observed: Observation,
): Promise<Observation & { unrecovered: Failure<string>[] }> {
  const unrecovered: Failure<string>[] = [];
  let observation = observed;
  const restored = new Set<string>();
  // A restored host is connected to, then has what is pending on it settled, and then gets its secrets.
  for (let round = 0; round < 3; round++) {
    const steps = [
      ...(await stepsInScope(op, scope, await withRotationLabels(op, observation), unrecovered)),
      ...secretsAfterRestore(observation.instances.filter(({ name }) => restored.has(name))),
    ];
    if (steps.length === 0) break;
    for (const { how, target } of steps) {
      if (how === "connect") restored.add(target);
      if (how === "secrets") restored.delete(target);
    }
    await consent({ changes: steps });
    unrecovered.push(...(await runRecovery(op, observation, steps)));
    observation = withFailures(await inspectAll(op, await confirmedListing(op, scope)), unrecovered);
  }
  const isLost = (name: string) =>
    observation.instances.some((each) => each.name === name && each.phase === "unreachable");
  return { ...observation, unrecovered: unrecovered.filter(({ item }) => !isLost(item)) };
}

/** A label commits a rotation. So each server of a pool that was rotating is read anew. */
function withRotationLabels(op: Operation, observation: Observation): Promise<Observation> {
  const pools = new Set(observation.instances.filter(isRotating).map(({ pool }) => pool));
  return withFreshLabels(op, observation, ({ pool }) => pools.has(pool));
}

function isRotating(instance: InstanceState): instance is Running {
  return isRunning(instance) && instance.host.record.pending?.rotation === true;
}

/** A rotation is settled for its whole pool, since an instance that comes up must find one set of values. */
async function stepsInScope(op: Operation, scope: Scope, observation: Observation, failed: readonly Failure<string>[]) {
  const rotating = observation.instances.filter(isRotating);
  const steps = planRecovery(op.config, observation).filter(
    ({ target, how }) =>
      !failed.some(({ item }) => item === target) &&
      (isInScope(scope, target) || how === "label" || rotating.some(({ name }) => name === target)),
  );
  await all(rotating.map((instance) => lockedHost(op, instance)));
  return steps;
}

async function runRecovery(op: Operation, observation: Observation, steps: readonly StepOf<"recover">[]) {
  const found = new Map(observation.instances.map((instance) => [instance.name, instance]));
  const cases = steps.flatMap((step) => {
    if (step.how === "remove") return [];
    const instance = found.get(step.target);
    const pool = instance && poolNamed(op.config, instance.pool);
    if (!instance || !pool) return [];
    const restarts = step.how === "undo" && isRunning(instance) && instance.host.record.pending?.restart === true;
    return [{ step, instance, pool, leavesBalancer: restarts && balancerOf(instance) !== undefined }];
  });
  // Labels go first, as in a rotation. Those that serve nobody come back next, so that the others can restart in turn.
  const {
    label = [],
    inTurn = [],
    atOnce = [],
  } = Object.groupBy(cases, ({ step, leavesBalancer }) =>
    step.how === "label" ? "label" : leavesBalancer ? "inTurn" : "atOnce",
  );
  const failures: Failure<string>[] = [];
  const onHosts = [label, atOnce, ...waves(inTurn, servingIn(observation))].map((wave) =>
    wave.map(({ step, instance }) => ({ step, work: () => perform(op, observation, step, instance) })),
  );
  const removals = steps.flatMap((step) =>
    step.how === "remove" ? [{ step, work: () => removeAfterMove(op, observation.servers, step.server) }] : [],
  );
  for (const wave of [...onHosts, removals]) {
    const failed = await failuresOf<{ step: StepOf<"recover">; work(): Promise<void> }>(wave, ({ step, work }) =>
      recorded(op, step, work),
    );
    for (const { item, error } of failed) {
      if (item.step.how === "connect") assertMayGoOn(op, error);
      op.signal.throwIfAborted();
      op.report("failed", item.step.target, messageOf(error));
      failures.push({ item: item.step.target, error });
    }
  }
  return failures;
}

type HostRecovery = Exclude<StepOf<"recover">, { how: "remove" }>;

async function perform(
  op: Operation,
  observation: Observation,
  step: HostRecovery,
  found: InstanceState,
): Promise<void> {
  if (step.how === "label") return relabel(op, found, step.labels);
  const instance = declared(op, found);
  if (step.how === "secrets") {
    // If nothing at hand has the values, the cure is a rotation, which a failure here would stop.
    const goal = goalOf(observation, instance.pool, undefined, op.clock.now());
    return bestEffort(op, instance.name, "replace its old secrets", () => mendSecrets(op, instance, goal));
  }
  if (step.how !== "connect") return recover(op, instance, step.how);
  await connectAfterRestore(op, instance);
  op.report("done", instance.name, "is running");
}

/** Settles the change that is pending on a host. A rollout is finished only where the host has switched already. */
export async function recover(op: Operation, instance: Instance, how: "finish" | "undo"): Promise<void> {
  const { name } = instance;
  const host = await lockedHost(op, instance);
  const { record, current, secrets } = await host.inspect(op.signal);
  const { pending } = record;
  if (!pending) return;
  if (pending.move) await assertNotVacated(op, instance);
  if (how === "finish" && current?.manifest.id === pending.to) {
    const journal = new Journal(instance, record);
    const balancer = balancerToRejoin(instance, pending);
    // A gateway that has died since it passed must wait for its restart. The controller or `up` then lets it join.
    if ((await host.gateway.readiness(op.signal)).ready) await join(op, instance, balancer);
    else if (balancer !== undefined) await journal.write(op, { joining: true });
    if (pending.rotation) await host.writeSecrets(withoutFormer(secrets), op.signal);
    await (pending.rotation ? journal.close(op, { rotatedAt: pending.since }) : journal.commit(op));
    op.report(
      "done",
      name,
      `finished the interrupted ${pending.rotation ? "rotation" : `move to release ${pending.to}`}`,
    );
    return;
  }
  // The model may have gone down since the crash, and that is no reason to restore a snapshot.
  const { outcome, problem, setAside } = await undo(op, instance, onlyTheModel);
  if (setAside) op.report("warning", name, describeSetAside(name, setAside));
  if (pending.rotation) op.report("warning", name, "A rotation was interrupted, and has been undone. Rotate again.");
  if (outcome !== "stranded") {
    op.report(
      "done",
      name,
      `undid an interrupted change, and is on release ${record.verified?.release ?? pending.from}`,
    );
    return;
  }
  throw new CreelError("rollback_incomplete", `An interrupted change could not be undone on ${name}: ${problem}`, {
    hint: `See \`creel logs ${name}\`. Then run \`creel up\`, or \`creel snapshot restore --server ${name}\`.`,
    exitCode: Exit.rollbackIncomplete,
  });
}
