import type { FleetConfig } from "../../config/types.ts";
import { unknown } from "../../model/select.ts";
import { MINUTE } from "../../support/clock.ts";
import { CreelError, hasCode } from "../../support/errors.ts";
import { type Failure, throwFailures } from "../../support/settle.ts";
import { autoscale } from "../jobs/autoscale.ts";
import { idle } from "../jobs/idle.ts";
import type { Job } from "../jobs/job.ts";
import { remedies } from "../jobs/remedies.ts";
import { onDemand } from "../jobs/schedule.ts";
import { spend } from "../jobs/spend.ts";
import { upkeep } from "../jobs/upkeep.ts";
import type { Runtime } from "../runtime.ts";
import { storedPauses } from "./background-jobs.ts";
import { HISTORY_KEPT } from "./control-loop.ts";
import { type Decision, Dispatcher } from "./dispatcher.ts";

/** There is no later tick to hear a slow host at. */
const PATIENCE = 2 * MINUTE;

/** The rounds that `creel run NAME` stands for. */
export function jobsNamed({ schedule }: FleetConfig, name: string): Record<string, Job> {
  const known = new Map<string, Record<string, Job>>([
    ["autoscale", { autoscale }],
    ["idle", { idle }],
    ["remedies", { upkeep, remedies }],
    ["spend", { spend }],
    ...schedule.map((job) => [job.name, { run: onDemand(job) }] as const),
  ]);
  const jobs = known.get(name);
  if (!jobs) throw unknown("job", name, [...known.keys()], "");
  return jobs;
}

/** Does one job once, and waits for all that it started. */
export async function runOnce(runtime: Runtime, name: string): Promise<Decision[]> {
  const { config, store } = runtime.world;
  const jobs = jobsNamed(config, name);
  const lock = runtime.dryRun ? undefined : await store.lock(`run:${name}`, runtime.actor);
  if (lock && "heldBy" in lock) {
    throw new CreelError("locked", `${name} is being run by ${lock.heldBy}.`, { hint: "Wait for that to finish." });
  }
  await using _lock = lock;

  // A scheduled job is run by hand once its cause is mended, so only the others pause after a failure.
  const scheduled = config.schedule.some((job) => job.name === name);
  const pauses = scheduled ? undefined : ((await runtime.memory.read(`pauses:${name}`, storedPauses)) ?? {});
  if (pauses) runtime.background.importPauses(pauses);
  const view = await runtime.look(PATIENCE);
  const dispatcher = new Dispatcher(runtime);
  const decisions: Decision[] = [];
  const failures: Failure<string>[] = [];
  for (const [round, job] of Object.entries(jobs)) {
    const outcome = await dispatcher.round(round, job, runtime.view ?? view, runtime.signal);
    decisions.push(...outcome.decisions);
    failures.push(...(await outcome.failures));
  }
  runtime.signal.throwIfAborted();
  if (pauses) await runtime.memory.write(`pauses:${name}`, runtime.background.exportPauses(), pauses);
  if (!runtime.dryRun) await store.trimHistory(HISTORY_KEPT);
  // An instance that has work is right to stay awake, and the next run decides anew. A schedule's next run is far off.
  throwFailures(failures.filter(({ error }) => scheduled || !hasCode(error, "busy")));
  return decisions;
}
