import type { Pool } from "../config/types.ts";
import {
  type InstanceState,
  identify,
  isFailedBuild,
  isRunning,
  isUnfinished,
  neverContacted,
} from "../model/instance.ts";
import { membersOf, type Observation } from "../model/observation.ts";
import { poolRelease } from "../model/releases.ts";
import { discard, instancePlanner, type Surroundings } from "./instance-steps.ts";
import { planRecovery } from "./recovery.ts";
import type { InstanceSpec, Spec } from "./spec.ts";
import type { Step } from "./step.ts";

/** Something that is half done. `matter` is the same for as long as it is the same thing. */
export interface Leftover {
  matter: string;
  step: Step;
}

/** What a pool's own labels and records say is wanted. Drift from `fleet.yaml` is left to `up`. */
export function recordedSpec(observation: Observation, pool: Pool): Spec {
  const id = poolRelease(observation, pool.name)?.release;
  const members = membersOf(observation, pool.name);
  const instances = new Map<string, InstanceSpec>();
  for (const instance of members) {
    const isLeftOff = instance.phase === "stopped" && instance.marks.powerCycle !== undefined;
    if (((isUnfinished(instance) && instance.server?.status === "running") || isLeftOff) && id !== undefined) {
      instances.set(instance.name, { pool: pool.name, presence: "awake" });
    } else if (instance.phase === "serving" || instance.phase === "out-of-balancer") {
      const joins = instance.host.record.joining && instance.marks.traffic !== "out";
      instances.set(instance.name, { pool: pool.name, traffic: joins ? "in" : undefined });
    }
  }
  const empty = [
    ...observation.duplicates.filter((server) => identify(server).pool === pool.name).filter(neverContacted),
    ...members.filter(isFailedBuild).map(({ server }) => server),
  ];
  return {
    instances,
    pools: new Map(id === undefined ? [] : [[pool.name, { release: { id } }]]),
    tasks: empty.map(discard),
  };
}

/** What is half done in a pool, by a Creel that may yet be alive. It gives one step an instance at a time. */
export function leftoversIn(world: Surroundings, pool: Pool): Leftover[] {
  const { config, observation } = world;
  const members = new Map(membersOf(observation, pool.name).map((member) => [member.name, member]));
  const moving = observation.moving.filter((server) => identify(server).pool === pool.name);
  const recoveries = planRecovery({ ...config, pools: [pool] }, { ...observation, moving }).filter(
    ({ how, target }) => how !== "connect" && members.get(target)?.phase !== "waking",
  );
  const { instances = new Map(), tasks = [], ...spec } = recordedSpec(observation, pool);
  const planInstance = instancePlanner(spec, world);
  const steps = [...tasks, ...recoveries, ...[...instances].flatMap(([name, edit]) => planInstance(name, edit))];
  return [...Map.groupBy(steps, ({ target }) => target).values()]
    .flatMap((own) => own.slice(0, 1))
    .map((step) => ({ matter: `${step.action} ${subjectOf(step, members.get(step.target))}`, step }));
}

function subjectOf(step: Step, instance: InstanceState | undefined): string | undefined {
  if (step.action === "deploy") return step.release;
  if ("server" in step) return step.server;
  const pending = step.action === "recover" && instance && isRunning(instance) && instance.host.record.pending;
  return pending ? pending.operation : instance?.server?.id;
}
