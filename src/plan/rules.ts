// Safety rules that apply to a whole list of steps. The budget is in cost.ts, and the gateway token in token-holder.ts.
import type { FleetConfig } from "../config/types.ts";
import { type InstanceState, inService, isAwake, isRunning, isSleeping, isUnfinished } from "../model/instance.ts";
import { membersOf, type Observation } from "../model/observation.ts";
import { nextTime } from "../policy/schedule.ts";
import type { Backup } from "../store/vault.ts";
import { type CreelError, usageError } from "../support/errors.ts";
import type { Surroundings } from "./instance-steps.ts";
import { only, type Step } from "./step.ts";

interface BackupInput extends Surroundings {
  now: number;
  backups?: readonly Backup[] | undefined;
}

/** An instance that sleeps whenever a backup job runs would never have a backup, so it gets what it missed beforehand. */
export function owedBackups({ config, observation, now, backups }: BackupInput, steps: readonly Step[]): Step[] {
  if (!backups) return [];
  const leaving = new Set(only(steps, "sleep").map(({ target }) => target));
  const instances = observation.instances.filter(
    (instance) => leaving.has(instance.name) && isRunning(instance) && instance.host.current,
  );
  return instances.flatMap(({ name: target, pool }) =>
    config.schedule.flatMap((job): Step[] => {
      if (job.job !== "backup" || (job.pool ?? pool) !== pool) return [];
      const kind = `job-${job.name}` as const;
      const own = backups.filter((backup) => backup.instance === target && backup.kind === kind);
      if (own.some(({ createdAt }) => nextTime(job.cron, config.timezone, createdAt) > now)) return [];
      const reason = `${job.name}: it missed the last run, and is about to sleep`;
      return [{ action: "backup", target, kind, keep: job.keep, optional: true, reason }];
    }),
  );
}

/** The autoscaler would undo steps that leave a pool's `min` and `max`, so they are refused instead. */
export function boundsRefusals(config: FleetConfig, observation: Observation, steps: readonly Step[]): CreelError[] {
  const targets = (some: readonly Step[]) => new Set(some.map(({ target }) => target));
  const [woken, slept] = [targets(only(steps, "wake")), targets(only(steps, "sleep"))];
  const removed = targets(only(steps, "remove").filter(({ server }) => server === undefined));
  return config.pools.flatMap(({ name, autoscale }) => {
    if (!autoscale) return [];
    const members = membersOf(observation, name).filter((member) => !removed.has(member.name));
    const awake = members.filter(isAwake);
    const rising = members.filter((member) => isSleeping(member) && woken.has(member.name));
    const falling = awake.filter((member) => slept.has(member.name));
    const refusal = (after: number, key: "min" | "max") =>
      usageError(
        "out_of_bounds",
        `That would leave pool ${name} with ${after} awake, and its ${key} is ${autoscale[key]}.`,
        `Name fewer instances, or change pools.${name}.autoscale.${key}.`,
      );
    const after = awake.length + rising.length - falling.length;
    if (rising.length > 0 && after > autoscale.max) return [refusal(after, "max")];

    // An instance that is dead, or gets no requests, must not be all that is left.
    const counts = (member: InstanceState) => inService(member) || isUnfinished(member);
    const left = awake.filter((member) => counts(member) && !slept.has(member.name)).length + rising.length;
    const tooFew = falling.some(counts) ? left < autoscale.min : falling.length > 0 && after < autoscale.min;
    return tooFew ? [refusal(left, "min")] : [];
  });
}
