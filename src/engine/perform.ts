import type { Readable } from "node:stream";
import type { Pool } from "../config/types.ts";
import { lockedHost, type Operation, recorded } from "../context/operation.ts";
import { type Instance, type InstanceState, isSleeping } from "../model/instance.ts";
import { encodeMarks } from "../model/labels.ts";
import type { Observation } from "../model/observation.ts";
import { declared, selectPool } from "../model/select.ts";
import type { PoolSpec } from "../plan/spec.ts";
import type { Step } from "../plan/step.ts";
import { isSound } from "../policy/retention.ts";
import type { SharedChange, Snapshot } from "../providers/provider.ts";
import { admitKeys } from "../steps/keys.ts";
import { relabel } from "../steps/labels.ts";
import { mendLimits } from "../steps/limits.ts";
import { prepare } from "../steps/prepare.ts";
import { pruneDisk } from "../steps/prune.ts";
import { pruneSetAside } from "../steps/retention.ts";
import { deleteSnapshot } from "../steps/snapshots.ts";
import type { Backup } from "../store/vault.ts";
import { count } from "../support/words.ts";
import { adopt } from "./adopt.ts";
import { Arrivals } from "./arrivals.ts";
import type { CatchUpOptions } from "./catch-up.ts";
import { backupOf, snapshotOf } from "./copies.ts";
import { leaveForGood, verifyAndJoin } from "./membership.ts";
import { mendSecrets } from "./mend-secrets.ts";
import { move } from "./move/move.ts";
import { pause, resume } from "./pause.ts";
import { currentRelease, goalOf, type PoolGoal } from "./pool-goal.ts";
import { reboot, resize, stop } from "./power.ts";
import { createPreview, removePreview } from "./preview.ts";
import { remove, removeSecond } from "./remove.ts";
import { holdingLock, restart } from "./restart.ts";
import { restoreBackup, restoreSnapshot } from "./restore.ts";
import { sleep } from "./sleep.ts";

/** What is done to one instance by itself. Recovery, rollouts, rotations and shared resources have procedures of their own. */
export type InstanceStep = Exclude<
  Step,
  { action: "recover" | "deploy" | "rotate" | `${SharedChange["action"]}-${SharedChange["kind"]}` }
>;

/** What steps leave for their caller. */
export interface Products {
  snapshots: Snapshot[];
  backups: Backup[];
  /** Where a restored backup or an adoption moved the instance's earlier memory. */
  setAside?: string;
}

interface StepOptions extends CatchUpOptions {
  whileDown?(instance: Instance): Promise<void>;
  adopted?(): Promise<Readable>;
}

/** What the steps of one plan share. */
export class StepContext {
  readonly op: Operation;
  readonly observation: Observation;
  readonly options: StepOptions;
  readonly arrivals: Arrivals;
  readonly products: Products = { snapshots: [], backups: [] };
  readonly #found: Map<string, InstanceState>;
  readonly #pools: ReadonlyMap<string, PoolSpec>;
  readonly #goals = new Map<Pool, Promise<PoolGoal>>();
  /** All pools take up their new releases at this one time, which is how a rollback knows that they moved together. */
  readonly #startedAt: number;

  constructor(op: Operation, observation: Observation, pools: ReadonlyMap<string, PoolSpec>, options: StepOptions) {
    this.op = op;
    this.observation = observation;
    this.options = options;
    this.arrivals = new Arrivals(op, options);
    this.#found = new Map(observation.instances.map((instance) => [instance.name, instance]));
    this.#pools = pools;
    this.#startedAt = op.clock.now();
  }

  found(name: string): InstanceState {
    const found = this.#found.get(name);
    if (!found) throw unplanned(name);
    return found;
  }

  instance(name: string): Instance {
    return declared(this.op, this.found(name));
  }

  /** A pool whose spec names no release keeps its current one, whatever the working tree holds. */
  goal(pool: Pool): Promise<PoolGoal> {
    const { op, observation } = this;
    const make = async () => {
      const release = this.#pools.get(pool.name)?.release ?? (await currentRelease(op, observation, pool));
      return goalOf(observation, pool, release, this.#startedAt);
    };
    const goal = this.#goals.get(pool) ?? make();
    this.#goals.set(pool, goal);
    return goal;
  }
}

/** Does a step, keeps it in the history, and gives what was done, in the past tense. */
export function performStep(context: StepContext, step: InstanceStep): Promise<string> {
  // Copies are also taken and deleted inside other steps, so they write their own history entries.
  const recordsItself = ["snapshot", "backup", "delete-snapshot", "prune-set-aside"].includes(step.action);
  return recordsItself ? perform(context, step) : recorded(context.op, step, () => perform(context, step));
}

async function perform(context: StepContext, step: InstanceStep): Promise<string> {
  const { op, observation, products } = context;
  const found = () => context.found(step.target);
  const instance = () => context.instance(step.target);
  switch (step.action) {
    case "create":
    case "provision":
    case "start":
    case "wake": {
      const observed = step.action === "create" ? undefined : found();
      const pool = selectPool(op.config, step.action === "create" ? step.pool : found().pool);
      return context.arrivals.bringUp({ step, pool, observed, goal: context.goal(pool) });
    }
    case "prepare":
      await prepare(op, instance(), await (await lockedHost(op, instance())).inspect(op.signal));
      return "prepared";
    case "keys": {
      const logins = await (await lockedHost(op, instance())).logins(op.signal);
      return (await admitKeys(op, instance(), logins)) ?? "has its SSH keys";
    }
    case "secrets":
      await mendSecrets(op, instance(), await context.goal(instance().pool));
      return "got its secrets";
    case "resize":
      return `resized to ${await resize(op, instance(), step)}`;
    case "restart":
      await restart(op, instance(), undefined, step);
      return "restarted";
    case "reboot":
      await reboot(op, instance(), found());
      return "rebooted";
    case "drain":
    case "repair":
      await restart(op, instance(), () =>
        holdingLock(op, instance(), async () => context.options.whileDown?.(instance())),
      );
      return step.action === "drain" ? "is back in service" : "is repaired";
    case "pause":
      return pause(op, found(), step);
    case "resume":
      return resume(op, found(), step);
    case "limit":
      await mendLimits(op, instance(), await (await lockedHost(op, instance())).inspect(op.signal));
      return "got its model limits";
    case "join":
      await verifyAndJoin(op, instance(), step.balancer);
      return `joined load balancer ${step.balancer}`;
    case "leave":
      await leaveForGood(op, found(), step);
      return `is out of load balancer ${step.balancer}`;
    case "defer": {
      const { since, previous = null } = await context.goal(selectPool(op.config, found().pool));
      await relabel(op, found(), encodeMarks({ release: { release: step.release, at: since }, previous }));
      return `${isSleeping(found()) ? "will wake up to" : "will start on"} release ${step.release}`;
    }
    case "sleep":
      return sleep(op, instance(), step);
    case "stop":
      await stop(op, found(), instance());
      return "is stopped, until `creel server start` or `creel up`";
    case "prune":
      await pruneDisk(op, instance());
      if (isSound(found())) await pruneSetAside(op, instance());
      return "had its old logs and releases deleted";
    case "prune-set-aside":
      return `had ${count(await pruneSetAside(op, instance()), "folder")} deleted from set-aside/`;
    case "snapshot": {
      const snapshot = await snapshotOf(op, found(), step);
      products.snapshots.push(snapshot);
      return `has snapshot ${snapshot.name} (${snapshot.id})`;
    }
    case "backup": {
      const backup = await backupOf(op, found(), step);
      products.backups.push(backup);
      return `has backup ${backup.id}`;
    }
    case "restore":
      return "backup" in step
        ? restoreBackup(op, instance(), step.backup, products)
        : restoreSnapshot(op, observation, found(), step, products);
    case "move":
      return move(op, observation, instance(), step);
    case "preview": {
      const { release } = await context.goal(selectPool(op.config, step.pool));
      if (!release) throw unplanned(step.target);
      return createPreview(op, observation, step, release);
    }
    case "remove-preview": {
      const server = observation.servers.find(({ id }) => id === step.server);
      if (server) await removePreview(op, step.target, server);
      return "is removed";
    }
    case "adopt":
      if (!context.options.adopted) throw unplanned(step.target);
      products.setAside = await adopt(op, instance(), await context.options.adopted());
      return `has the adopted memory; what it had is in ${products.setAside}`;
    case "delete-snapshot": {
      const snapshot = observation.snapshots.find(({ id }) => id === step.target);
      if (snapshot) await deleteSnapshot(op, snapshot, step.reason);
      return "is deleted";
    }
    case "remove":
      return step.server === undefined
        ? remove(op, observation, found(), step.keepCopy)
        : removeSecond(op, observation, step);
  }
}

export function unplanned(target: string): Error {
  return new Error(`The plan for ${target} does not fit the observation that it was made from.`);
}
