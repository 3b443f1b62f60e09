import { resolve } from "node:path";
import { Journal } from "../context/journal.ts";
import { lockedHost, newId, type Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import type { HostState } from "../host/host.ts";
import type { Release } from "../host/release.ts";
import { forInstance } from "../launcher/layout.ts";
import { currentManifest } from "../model/host.ts";
import type { Instance } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import { returnsToArchive } from "../policy/versions.ts";
import type { Snapshot } from "../providers/provider.ts";
import { activate } from "../steps/activate.ts";
import { channelsOfFirst } from "../steps/channel-checks.ts";
import { unhealthy } from "../steps/service.ts";
import { expectationsOf, failed, warnOfUnusable } from "../steps/smoke.ts";
import { CreelError, Exit, hasCode } from "../support/errors.ts";
import type { PoolGoal } from "./pool-goal.ts";
import { type RolloutOptions, rollout } from "./rollout/rollout.ts";
import { bringIntoService, returnToService } from "./sequences.ts";

export type CatchUpOptions = Pick<RolloutOptions, "snapshot" | "reportDir">;

/** Starts an instance that is out of service on its pool's release, or else on its own. Gives the id of the one it has. */
export async function catchUp(
  op: Operation,
  instance: Instance,
  state: HostState,
  goal: PoolGoal,
  { snapshot, reportDir }: CatchUpOptions,
): Promise<string> {
  const { id, since, previous, secrets } = goal;
  const { verified } = state.record;
  const kept = !goal.release && id !== undefined && id !== verified?.release && state.releases.includes(id);
  const wanted = kept ? await ownCopy(op, instance, id) : goal.release;
  const release = wanted && !wouldLoseMemory(op, instance, state, wanted) ? wanted : undefined;
  if (!verified && release) {
    await install(op, instance, state, release, goal);
  } else if (verified && release && (verified.release !== release.manifest.id || !state.current?.intact)) {
    const copy = await copyWhileAsleep(op, instance);
    const target = {
      instance,
      state,
      from: verified.release,
      release,
      since,
      previous,
      secrets,
      balancer: undefined,
      copy,
    };
    // Several may catch up at once, each in a rollout of its own.
    const folder = reportDir && resolve(reportDir, instance.name);
    try {
      await rollout(op, [target], { action: "deploy", snapshot, reportDir: folder, serving: () => 0 });
    } catch (error) {
      if (!(error instanceof CreelError && error.code === "invalid_openclaw_config")) throw error;
      await returnToService(op, instance, currentManifest(instance, state));
      throw startedOnOwn(instance, verified.release, error);
    }
  } else {
    await returnToService(op, instance, currentManifest(instance, state));
    const journal = new Journal(instance, state.record);
    if (!verified) {
      // Its disk is from before its first release had passed. That release must not pass for its pool's newest.
      await journal.verify(op, { release: currentManifest(instance, state).id, operation: newId(), at: 0 }, undefined);
    } else if (verified.release === id && verified.at < since) {
      // Its pool left this release while it slept, and came back to it.
      await journal.verify(op, { ...verified, at: since }, previous);
    }
  }
  return (release?.manifest ?? currentManifest(instance, state)).id;
}

/** A refused config exits 2, which would say that nothing has changed. Here it ends as any other bad release does. */
function startedOnOwn({ name }: Instance, release: string, refusal: CreelError): CreelError {
  const message = refusal.message.replace("No instance was changed.", `${name} has started on release ${release}.`);
  const details = { hint: "Correct the config and deploy again.", exitCode: Exit.rolledBack, cause: refusal };
  return Object.assign(
    new CreelError(refusal.code, message, details),
    "summary" in refusal && { summary: refusal.summary },
  );
}

/** A wake is tried over and over while the model is down. The instance serves nobody meanwhile, so one snapshot will do. */
async function copyWhileAsleep({ provider, signal }: Operation, { server }: Instance): Promise<Snapshot | undefined> {
  const { asleep } = marksOf(server);
  if (asleep === undefined) return undefined;
  return (await provider.snapshots?.list(signal))?.find(
    (snapshot) =>
      snapshot.serverId === server.id &&
      snapshot.status === "available" &&
      marksOf(snapshot).kind === "deploy" &&
      snapshot.createdAt > asleep,
  );
}

async function ownCopy(op: Operation, instance: Instance, id: string): Promise<Release | undefined> {
  return (await lockedHost(op, instance)).releases.download(id, op.signal).catch((error: unknown) => {
    if (!hasCode(error, "release_missing")) throw error;
    return undefined;
  });
}

/** Nobody is there to agree when a timer or a request wakes an instance, so such a downgrade waits for a deploy. */
function wouldLoseMemory(
  op: Operation,
  { name }: Instance,
  { record, current }: HostState,
  { manifest }: Release,
): boolean {
  if (!current || returnsToArchive(record, current.manifest.openclaw, manifest.openclaw) === undefined) return false;
  const why = `going back to OpenClaw ${manifest.openclaw} would set its newer memory aside`;
  op.report("warning", name, `It keeps its release, because ${why}. Run \`creel deploy\` to confirm the downgrade.`);
  return true;
}

/** An instance's first release. There is no earlier one to go back to. */
async function install(
  op: Operation,
  instance: Instance,
  state: HostState,
  release: Release,
  { since, previous }: PoolGoal,
): Promise<void> {
  const manifest = forInstance(release.manifest, instance.name);
  const journal = new Journal(instance, state.record);
  const { releases } = await lockedHost(op, instance);
  op.report("step", instance.name, `installing OpenClaw ${manifest.openclaw} and release ${manifest.id}`);
  await timed(op, instance.name, "upload", () => releases.upload(release, undefined, op.signal));
  // The launcher reads the instance's name from the record.
  if (manifest.instances) await journal.write(op, {});
  await activate(op, instance, manifest.id);

  const channels = await channelsOfFirst(instance, release);
  const results = await bringIntoService(op, instance, { ...expectationsOf(manifest), channels });
  const [failure] = failed(results);
  if (failure) {
    const { message, hint } = await unhealthy(op, instance, failure);
    // When a first turn or a channel fails, the cause is far more often a key or an outage than the release.
    const exitCode = /^(prompt|channel):/.test(failure.check) ? Exit.failed : Exit.rolledBack;
    throw new CreelError("smoke_failed", `${message}\n  It has no earlier release to return to.`, { hint, exitCode });
  }
  warnOfUnusable(op, instance.name, results);
  await journal.verify(op, { release: manifest.id, operation: newId(), at: since }, previous);
}
