import PQueue from "p-queue";
import type { ScheduledJob } from "../../config/types.ts";
import { isUnfinished } from "../../fleet/headcount.ts";
import { isSleeping, type Observation, type Observed } from "../../fleet/observation.ts";
import { identify, observe } from "../../fleet/observe.ts";
import { assertRunning, selectPools } from "../../fleet/select.ts";
import { relabel } from "../../fleet/sleep.ts";
import { nextTime } from "../../policy/schedule.ts";
import { need } from "../../providers/capabilities.ts";
import { Label } from "../../providers/labels.ts";
import { pruneBackups, takeBackup } from "../../rollout/backups.ts";
import { hostOf, type Operation, tidying } from "../../rollout/operation.ts";
import { pruneSnapshots, takeSnapshot } from "../../rollout/snapshots.ts";
import type { Backup } from "../../store/vault.ts";
import { CreelError, messageOf } from "../../support/errors.ts";
import { failuresOf } from "../../support/settle.ts";
import { list } from "../../support/words.ts";
import { onceFree } from "./once-free.ts";

const AT_ONCE = { backup: 4, snapshot: 20 };

type CopyJob = Extract<ScheduledJob, { job: "backup" | "snapshot" }>;

/** Copies each instance under its own lock, and drops an instance's old copies only once it has a new one. */
export async function copyAll(op: Operation, job: CopyJob, reason: string): Promise<void> {
  const kind = `job-${job.name}` as const;
  if (job.job === "snapshot") need(op.provider, "snapshots");
  const pools = selectPools(op.config, job.pool).map(({ name }) => name);
  const found = await observe(op, pools);
  const instances = found.instances.filter((instance) => hasNews(instance, job, found));

  const snapshot = async (own: Operation, instance: Observed) => {
    const { name, server, state } = instance;
    if (!server) {
      // The snapshot that it sleeps in is as good as a new one, once it is kept by this job's rule.
      await own.claims.name(name);
      return relabel(own, instance, { [Label.kind]: kind });
    }
    await (state === "running" ? hostOf(own, { name, server }) : own.claims.name(name));
    own.report("done", name, `has snapshot ${(await takeSnapshot(own, { name, server }, { kind, reason })).id}`);
  };
  const queue = new PQueue({ concurrency: AT_ONCE[job.job] });
  const copy =
    job.job === "backup" ? (own: Operation, instance: Observed) => backUp(own, instance, job, reason) : snapshot;
  const failures = await failuresOf(instances, (instance) =>
    onceFree(
      op,
      job.job,
      (own) => copy(own, instance),
      (attempt) => queue.add(attempt),
    ),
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

/** An instance that sleeps whenever a backup job runs would never have a backup, so it gets what it missed beforehand. */
export async function backUpBeforeSleep(op: Operation, instances: readonly Observed[]): Promise<void> {
  const { schedule, timezone } = op.config;
  const jobs = schedule.filter((job): job is CopyJob => job.job === "backup");
  let listing: Promise<Backup[]> | undefined;
  const makeUp = async (instance: Observed) => {
    for (const job of jobs.filter(({ pool = instance.pool }) => pool === instance.pool)) {
      listing ??= op.vault().then((vault) => vault.list());
      const own = (await listing).filter(
        (backup) => backup.instance === instance.name && backup.kind === `job-${job.name}`,
      );
      if (own.some(({ createdAt }) => nextTime(job.cron, timezone, createdAt) > op.clock.now())) continue;
      await backUp(op, instance, job, `${job.name}: it missed the last run, and is about to sleep`);
    }
  };
  const queue = new PQueue({ concurrency: AT_ONCE.backup });
  await queue.addAll(
    instances.map((instance) => () => tidying(op, instance.name, "back it up", () => makeUp(instance))),
  );
}

async function backUp(op: Operation, instance: Observed, { name, keep }: CopyJob, reason: string): Promise<void> {
  assertRunning(instance);
  const kind = `job-${name}` as const;
  const state = await (await hostOf(op, instance)).inspect(op.signal);
  const { id } = await takeBackup(op, instance, { kind, reason, state });
  await pruneBackups(op, instance.name, kind, keep);
  op.report("done", instance.name, `has backup ${id}`);
}

/** A backup needs a running host. A snapshot needs a disk that may have changed since the job's last. */
function hasNews(instance: Observed, job: CopyJob, { snapshots }: Observation): boolean {
  if (!instance.server) return job.job === "snapshot" && instance.snapshot.labels[Label.kind] === "hibernate";
  if (isUnfinished(instance)) return false;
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
