import PQueue from "p-queue";
import type { ScheduledJob } from "../../config/types.ts";
import type { Operation } from "../../context/operation.ts";
import { execute } from "../../engine/execute.ts";
import { type InstanceState, identify, isAwake, isSleeping, isUnfinished } from "../../model/instance.ts";
import { marksOf } from "../../model/labels.ts";
import type { Observation } from "../../model/observation.ts";
import { selectPools } from "../../model/select.ts";
import { observe } from "../../observe/observe.ts";
import { removeSnapshots } from "../../operations/snapshots.ts";
import type { Consent, Step } from "../../plan/step.ts";
import { expiredSnapshots } from "../../policy/retention.ts";
import { need } from "../../providers/capabilities.ts";
import { CreelError, messageOf } from "../../support/errors.ts";
import { failuresOf } from "../../support/settle.ts";
import { list } from "../../support/words.ts";
import { onceFree } from "./once-free.ts";

const AT_ONCE = { backup: 4, snapshot: 20 };

type CopyJob = Extract<ScheduledJob, { job: "backup" | "snapshot" }>;

/** Copies each instance under its own lock, and drops an instance's old copies only once it has a new one. */
export async function copyAll(op: Operation, consent: Consent, job: CopyJob, reason: string): Promise<void> {
  const kind = `job-${job.name}` as const;
  if (job.job === "snapshot") need(op.provider, "snapshots");
  const pools = selectPools(op.config, job.pool).map(({ name }) => name);
  const found = await observe(op, pools);
  const instances = found.instances.filter((instance) => hasNews(instance, job, found));

  const copy = async (own: Operation, instance: InstanceState) => {
    const target = instance.name;
    const task: Step =
      job.job === "backup"
        ? { action: "backup", target, kind, keep: job.keep, reason }
        : { action: "snapshot", target, kind, reason };
    const scope = { listing: { ...found, instances: [instance] }, instances: [target] };
    await execute(own, consent, { scope, recover: false, edit: () => ({ tasks: [task] }) });
  };
  const queue = new PQueue({ concurrency: AT_ONCE[job.job] });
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
    // One listing serves all instances, where each step would make its own.
    const copied = new Set(
      instances.filter((instance) => !failures.some(({ item }) => item === instance)).map(({ name }) => name),
    );
    const theirs = (await need(op.provider, "snapshots").list(op.signal)).filter((snapshot) =>
      copied.has(identify(snapshot).name),
    );
    await removeSnapshots(
      op,
      consent,
      expiredSnapshots(theirs, { kinds: [kind], keep: job.keep, inUse: [] }),
      "past its retention",
    );
  }
  const [first] = failures;
  if (!first) return;
  const names = list(failures.map(({ item }) => item.name));
  throw new CreelError("job_failed", `${job.name} took no ${job.job} of ${names}: ${messageOf(first.error)}`, {
    hint: `Fix the cause, and run \`creel run ${job.name}\`.`,
    cause: first.error,
  });
}

/** A backup needs a running host. A snapshot needs a disk that may have changed since the job's last. */
function hasNews(instance: InstanceState, job: CopyJob, { snapshots }: Observation): boolean {
  if (!instance.server) return job.job === "snapshot" && instance.marks.kind === "hibernate";
  if (isUnfinished(instance)) return false;
  if (job.job === "backup") return isAwake(instance);
  if (!isSleeping(instance)) return true;
  const asleepSince = instance.marks.asleep ?? 0;
  return !snapshots.some(
    (snapshot) =>
      marksOf(snapshot).kind === `job-${job.name}` &&
      snapshot.status === "available" &&
      identify(snapshot).name === instance.name &&
      snapshot.createdAt > asleepSince,
  );
}
