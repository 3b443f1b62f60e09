import { resolve } from "node:path";
import type { HostState } from "../host/host.ts";
import type { Release } from "../host/release.ts";
import { forInstance } from "../launcher/layout.ts";
import { returnsToArchive } from "../policy/versions.ts";
import { Label } from "../providers/labels.ts";
import type { Snapshot } from "../providers/provider.ts";
import { activate } from "../rollout/activate.ts";
import { channelsOfFirst } from "../rollout/channel-checks.ts";
import { Journal } from "../rollout/journal.ts";
import { hostOf, newId, type Operation } from "../rollout/operation.ts";
import { type RolloutOptions, rollout } from "../rollout/rollout.ts";
import { expectationsOf, failed, warnOfUnusable } from "../rollout/smoke.ts";
import { currentManifest, startAndTest, startVerified, unhealthy } from "../rollout/start.ts";
import type { Instance } from "../rollout/world.ts";
import { CreelError, Exit, hasCode } from "../support/errors.ts";
import type { Standard } from "./standard.ts";

export type CatchUpOptions = Pick<RolloutOptions, "snapshot" | "reportDir">;

/** Starts an instance that is out of service on its pool's release, or else on its own. Gives the id of the one it has. */
export async function catchUp(
  op: Operation,
  instance: Instance,
  state: HostState,
  { release: given, sought, since = op.clock.now() }: Standard,
  { snapshot, reportDir }: CatchUpOptions,
): Promise<string> {
  const from = state.record.verified?.release;
  const kept = sought !== undefined && sought !== from && state.releases.includes(sought);
  const wanted = kept ? await ownCopy(op, instance, sought) : given;
  const release = wanted && !wouldLoseMemory(op, instance, state, wanted) ? wanted : undefined;
  if (from === undefined && release) {
    await install(op, instance, state, release, since);
  } else if (from !== undefined && release && (from !== release.manifest.id || !state.current?.intact)) {
    const copy = await copyWhileAsleep(op, instance);
    const target = { instance, state, from, release, since, balancer: undefined, copy };
    // Several may catch up at once, each in a rollout of its own.
    const folder = reportDir && resolve(reportDir, instance.name);
    await rollout(op, [target], { action: "deploy", snapshot, reportDir: folder, serving: () => 0 });
  } else {
    await startVerified(op, instance, currentManifest(instance, state));
  }
  return (release?.manifest ?? currentManifest(instance, state)).id;
}

/** A wake is tried over and over while the model is down. The instance serves nobody meanwhile, so one snapshot will do. */
async function copyWhileAsleep({ provider, signal }: Operation, { server }: Instance): Promise<Snapshot | undefined> {
  const since = server.labels[Label.asleep];
  const snapshots = since === undefined ? [] : ((await provider.snapshots?.list(signal)) ?? []);
  return snapshots.find(
    ({ serverId, status, labels, createdAt }) =>
      serverId === server.id && status === "available" && labels[Label.kind] === "deploy" && createdAt > Number(since),
  );
}

async function ownCopy(op: Operation, instance: Instance, id: string): Promise<Release | undefined> {
  return (await hostOf(op, instance)).releases.download(id, op.signal).catch((error: unknown) => {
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
  op.report("warning", name, `It keeps its release, because ${why}. \`creel deploy\` asks, and then does that.`);
  return true;
}

/** An instance's first release. There is no earlier one to go back to. */
async function install(
  op: Operation,
  instance: Instance,
  state: HostState,
  release: Release,
  since: number,
): Promise<void> {
  const manifest = forInstance(release.manifest, instance.name);
  const journal = new Journal(instance, state.record);
  const { releases } = await hostOf(op, instance);
  op.report("step", instance.name, `installing OpenClaw ${manifest.openclaw} and release ${manifest.id}`);
  await releases.upload(release, undefined, op.signal);
  // The launcher reads the instance's name from the record.
  if (manifest.instances) await journal.write(op, {});
  await activate(op, instance, manifest.id);

  const channels = await channelsOfFirst(instance, release);
  const results = await startAndTest(op, instance, { ...expectationsOf(manifest), channels });
  const [failure] = failed(results);
  if (failure) {
    const { message, hint } = await unhealthy(op, instance, failure);
    // When a first turn or a channel fails, the cause is far more often a key or an outage than the release.
    const exitCode = /^(prompt|channel):/.test(failure.check) ? Exit.failed : Exit.rolledBack;
    throw new CreelError("smoke_failed", `${message}\n  It has no earlier release to return to.`, { hint, exitCode });
  }
  warnOfUnusable(op, instance.name, results);
  const verified = { release: manifest.id, operation: newId(), at: since };
  await journal.close(op, { verified, installedAt: op.clock.now() });
}
