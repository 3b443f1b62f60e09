import { Journal } from "../context/journal.ts";
import { bestEffort, lockedHost, type Operation } from "../context/operation.ts";
import type { HostState } from "../host/host.ts";
import { forInstance } from "../launcher/layout.ts";
import { needsRestart } from "../model/host.ts";
import { type Instance, needsRecovery } from "../model/instance.ts";
import { AWAKE, marksOf } from "../model/labels.ts";
import { differing, missedRotation } from "../model/secrets.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { need } from "../providers/capabilities.ts";
import { connectAndPinHostKey } from "../steps/boot.ts";
import { admitKeys } from "../steps/keys.ts";
import { unmark } from "../steps/labels.ts";
import { mendLimits } from "../steps/limits.ts";
import { prepare } from "../steps/prepare.ts";
import { wantedSecrets } from "../steps/secrets.ts";
import { join, leave, membership } from "../steps/traffic.ts";
import { CreelError, Exit, hasCode } from "../support/errors.ts";
import { type CatchUpOptions, catchUp } from "./catch-up.ts";
import { expectToJoin } from "./membership.ts";
import { type PoolGoal, withCurrentSecrets } from "./pool-goal.ts";
import { recover } from "./recover.ts";
import { takeOutOfService } from "./sequences.ts";

export interface StartOptions extends CatchUpOptions {
  /** Whether it enters its load balancer even though a person took it out. */
  rejoins?: boolean;
}

/**
 * Brings a server that has just been created, started or restored into service: host key, bootstrap, secrets, release,
 * smoke tests, load balancer. Each step looks before it acts, so it can be run again from any point.
 * Gives the id of the release that now serves.
 */
export async function startInstance(
  op: Operation,
  booting: Instance,
  planned: PoolGoal,
  options: StartOptions = {},
): Promise<string> {
  const instance = await connectAndPinHostKey(op, booting);
  const goal = await withCurrentSecrets(op, instance, planned);
  const marks = marksOf(instance.server);
  const balancer = marks.traffic === "out" && !options.rejoins ? undefined : instance.pool.loadBalancer?.name;
  const inspect = async () => (await lockedHost(op, instance)).inspect(op.signal);
  // A balancer sends traffic as soon as a member answers, which here would be before it is verified.
  await leave(op, instance, await membership(op, instance));

  let state = await inspect();
  await admitKeys(op, instance, state.logins);
  const prepared = await prepare(op, instance, state);
  await mendLimits(op, instance, state);
  const journal = new Journal(instance, state.record);
  // Its disk was restored from the snapshot of an unfinished move.
  if (state.record.isolated) await journal.write(op, { isolated: undefined });
  if (balancer !== undefined) await expectToJoin(op, instance, journal, balancer);
  const own = await wantedSecrets(op, instance, state, goal);
  const token = own[GATEWAY_TOKEN] && goal.agreeOn?.(own[GATEWAY_TOKEN]);
  const secrets = token ? { ...own, [GATEWAY_TOKEN]: token } : own;
  const newSecrets = differing(state.secrets, secrets).length > 0;
  if (state.service === "running" && (prepared || newSecrets || !(await mayKeepRunning(op, instance, state, goal)))) {
    await takeOutOfService(op, instance, undefined);
  }
  const missed = missedRotation(marks, state);
  if (newSecrets || missed) await (await lockedHost(op, instance)).writeSecrets(secrets, op.signal);
  if (missed) await journal.write(op, { rotatedAt: marks.rotatedAt });
  state = await inspect();
  if (needsRecovery(state.record)) {
    await recover(op, instance, "undo");
    state = await inspect();
  }

  const release = await catchUp(op, instance, state, goal, options).catch(async (error: unknown) => {
    if (state.record.verified && error instanceof CreelError && error.exitCode === Exit.rolledBack)
      await bestEffort(op, instance.name, "put it into service", () => serveAsItIs(op, instance, balancer));
    throw error;
  });
  await join(op, instance, balancer);
  if (balancer !== undefined) await (await Journal.read(op, instance)).write(op, { joining: undefined });
  await unmark(op, instance, { ...AWAKE, powerCycle: null });
  return release;
}

/** A wake is tried again and again while the model is down, and each restart would cost the gateway's start-up time. */
async function mayKeepRunning(
  op: Operation,
  instance: Instance,
  state: HostState,
  { release }: PoolGoal,
): Promise<boolean> {
  const outdated = release !== undefined && release.manifest.id !== state.record.verified?.release;
  if (!outdated && marksOf(instance.server).asleep === undefined) return true;
  const { gateway } = await lockedHost(op, instance);
  // One that was caught falling asleep refuses work, and this question with it.
  const takesWork = await gateway.nextJobAt(op.signal).then(
    () => true,
    (error: unknown) => !outdated && hasCode(error, "gateway_down"),
  );
  return takesWork && !(outdated && needsRestart(state, forInstance(release.manifest, instance.name)));
}

/** It is back on its own release. Left asleep by its labels, it would be billed, serve nobody and try again for ever. */
async function serveAsItIs(op: Operation, instance: Instance, name: string | undefined): Promise<void> {
  const balancer = name === undefined ? undefined : await need(op.provider, "balancers").get(name, op.signal);
  if (balancer?.members.length === 0) await join(op, instance, name);
  await unmark(op, instance, AWAKE);
}
