import PQueue from "p-queue";
import type { ScheduledJob } from "../../config/types.ts";
import { isUnfinished } from "../../fleet/headcount.ts";
import { isSleeping, type Observation, type Observed } from "../../fleet/observation.ts";
import { identify, observe } from "../../fleet/observe.ts";
import { assertRunning, selectPools } from "../../fleet/select.ts";
import { need } from "../../providers/capabilities.ts";
import { Label } from "../../providers/labels.ts";
import { pruneBackups, takeBackup } from "../../rollout/backups.ts";
import { hostOf, type Operation, operate, type ProgressEvent } from "../../rollout/operation.ts";
import { pruneSnapshots, takeSnapshot } from "../../rollout/snapshots.ts";
import { currentManifest } from "../../rollout/start.ts";
import { MINUTE, SECOND } from "../../support/clock.ts";
import { CreelError, hasCode, messageOf } from "../../support/errors.ts";
import { failuresOf } from "../../support/settle.ts";
import { list } from "../../support/words.ts";

const AT_ONCE = { backup: 4, snapshot: 20 };
/** How long an instance that somebody is changing is waited for. */
const PATIENCE = 30 * MINUTE;

type CopyJob = Extract<ScheduledJob, { job: "backup" | "snapshot" }>;

/** Copies each instance under its own lock, and drops an instance's old copies only once it has a new one. */
export async function copyAll(op: Operation, job: CopyJob, reason: string): Promise<void> {
  const kind = `job-${job.name}` as const;
  if (job.job === "snapshot") need(op.provider, "snapshots");
  const pools = selectPools(op.config, job.pool).map(({ name }) => name);
  const found = await observe(op, pools);
  const instances = found.instances.filter((instance) => hasNews(instance, job, found));

  const backUp = async (own: Operation, instance: Observed) => {
    assertRunning(instance);
    const manifest = currentManifest(instance, await (await hostOf(own, instance)).inspect(own.signal));
    const { id } = await takeBackup(own, instance, { kind, reason, manifest });
    await pruneBackups(own, instance.name, kind, job.keep);
    own.report("done", instance.name, `has backup ${id}`);
  };
  const snapshot = async (own: Operation, { name, server, state }: Observed) => {
    if (!server) return;
    await (state === "running" ? hostOf(own, { name, server }) : own.claims.name(name));
    own.report("done", name, `has snapshot ${(await takeSnapshot(own, { name, server }, { kind, reason })).id}`);
  };
  const queue = new PQueue({ concurrency: AT_ONCE[job.job] });
  const onProgress = ({ type, target, text }: ProgressEvent) => op.report(type, target, text);
  const request = { actor: op.actor, purpose: job.job, signal: op.signal, onProgress };
  const copy = job.job === "backup" ? backUp : snapshot;
  const failures = await failuresOf(instances, (instance) =>
    onceFree(op, () => queue.add(() => operate(op, request, (own) => copy(own, instance)))),
  );
  op.signal.throwIfAborted();

  if (job.job === "snapshot") {
    const copied = instances.filter((instance) => !failures.some(({ item }) => item === instance));
    const names = copied.map(({ name }) => name);
    await pruneSnapshots(op, names, { kinds: [kind], keep: job.keep, inUse: [] });
  }
  const [first] = failures;
  if (!first) return;
  const names = list(failures.map(({ item }) => item.name));
  throw new CreelError("job_failed", `${job.name} took no ${job.job} of ${names}: ${messageOf(first.error)}`, {
    hint: `Mend the cause, and run \`creel run ${job.name}\`.`,
    cause: first.error,
  });
}

/** A backup needs a running host. A snapshot needs a server whose disk may have changed since the job's last. */
function hasNews(instance: Observed, job: CopyJob, { snapshots }: Observation): boolean {
  if (!instance.server || isUnfinished(instance)) return false;
  if (job.job === "backup") return !isSleeping(instance) && instance.state !== "stopped";
  if (!isSleeping(instance)) return true;
  const asleepSince = Number(instance.server.labels[Label.asleep]);
  return !snapshots.some(
    (snapshot) =>
      snapshot.labels[Label.kind] === `job-${job.name}` &&
      snapshot.status === "available" &&
      identify(snapshot).name === instance.name &&
      snapshot.createdAt > asleepSince,
  );
}

async function onceFree({ clock, signal }: Operation, work: () => Promise<void>): Promise<void> {
  const deadline = clock.now() + PATIENCE;
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!hasCode(error, "locked") || clock.now() >= deadline) throw error;
    }
    await clock.sleep(15 * SECOND, signal);
  }
}
