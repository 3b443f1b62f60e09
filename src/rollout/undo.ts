import type { HostState } from "../host/host.ts";
import type { Pending } from "../host/record.ts";
import { CreelError, hasCode, messageOf } from "../support/errors.ts";
import { timestamp } from "../support/words.ts";
import { archiveOfBackup } from "./backups.ts";
import type { InstanceEvidence, SetAside } from "./evidence.ts";
import { Journal } from "./journal.ts";
import { hostOf, type Operation, recorded } from "./operation.ts";
import {
  type CheckResult,
  describeFailure,
  type Expectations,
  expectationsOf,
  failed,
  READY,
  smokeTest,
  without,
} from "./smoke.ts";
import { restoreDisk, takeSnapshot } from "./snapshots.ts";
import { currentManifest, needsRestart, startAndTest } from "./start.ts";
import { drain, join, leave, membership } from "./traffic.ts";
import type { Instance } from "./world.ts";

export interface Undone extends Pick<InstanceEvidence, "setAside" | "problem"> {
  outcome: Exclude<InstanceEvidence["outcome"], "deployed">;
  checks: CheckResult[];
}

/** Says whether these failures could be the environment's doing, in which case a restore would lose data for nothing. */
export type Doubt = (failures: readonly CheckResult[], expectations: Expectations) => Promise<boolean>;

/**
 * Undoes whatever the host's record says is pending, by the least drastic means that leaves the instance as healthy as
 * it was. It reads all it needs from the host, so it serves a failed rollout and one whose Creel died alike.
 * It throws only when the host cannot be reached or locked, and then the record still asks for recovery.
 */
export async function undo(op: Operation, instance: Instance, doubt: Doubt): Promise<Undone> {
  const state = await (await hostOf(op, instance)).inspect(op.signal);
  const { pending } = state.record;
  if (!pending) return { outcome: "untouched", checks: [] };
  return new Ladder(op, instance, state, pending).climb(doubt);
}

class Ladder {
  readonly #op: Operation;
  readonly #state: HostState;
  readonly #pending: Pending;
  readonly #journal: Journal;
  #instance: Instance;
  #expectations: Expectations = { skills: [], eligible: [], checks: [] };
  #checks: CheckResult[] = [];
  #setAside: SetAside | undefined;
  #restarted = false;

  constructor(op: Operation, instance: Instance, state: HostState, pending: Pending) {
    this.#op = op;
    this.#instance = instance;
    this.#state = state;
    this.#pending = pending;
    this.#journal = new Journal(instance, state.record);
  }

  async climb(doubt: Doubt): Promise<Undone> {
    const { alreadyFailing, snapshot, balancer } = this.#pending;
    // A disk restored from the snapshot also says that nothing was switched, but then it is out of its load balancer.
    if (alreadyFailing === undefined && balancer === (await membership(this.#op, this.#instance))) {
      await this.#journal.close(this.#op);
      return this.#result("untouched");
    }

    let problem = await this.#attempt(() => this.#switchBack());
    if (problem && (await this.#blamesEnvironment(doubt))) return this.#settle("rolled-back");
    if (problem && !this.#restarted) problem = await this.#attempt(() => this.#restart());
    if (!problem) return this.#settle("rolled-back");

    if (snapshot) {
      const deed = { action: "restore", target: this.#instance.name, reason: problem };
      problem = await this.#attempt(() => recorded(this.#op, deed, () => this.#restore(snapshot)));
      if (!problem) return this.#settle("restored");
    }
    // Nothing is left to try. With the record closed, a release that repairs the instance can still ship.
    await leave(this.#op, this.#instance, this.#pending.balancer);
    await this.#journal.close(this.#op);
    return { ...this.#result("stranded"), problem };
  }

  /** The first rung. It keeps every conversation, unless OpenClaw's version has to go back too. */
  async #switchBack(): Promise<void> {
    const op = this.#op;
    const { from, to, archive, restart } = this.#pending;
    const { releases } = await hostOf(op, this.#instance);
    const manifest = await releases.manifest(from ?? to, op.signal);
    if (!manifest) {
      throw new CreelError("release_missing", `${this.#instance.name} no longer has release ${from}.`, {
        hint: "Deploy a release.",
      });
    }
    op.report("step", this.#instance.name, `returning to release ${manifest.id}`);
    this.#expectations = without(expectationsOf(manifest), this.#pending.alreadyFailing ?? []);
    if (!restart && !needsRestart(this.#state, manifest)) {
      await releases.activate(manifest.id, op.signal);
      this.#checks = await smokeTest(op, this.#instance, this.#expectations);
      return;
    }
    await this.#restart(async () => {
      await releases.activate(manifest.id, op.signal);
      if (archive === undefined) return;
      await this.#restoreArchive(archive, this.#state.record.archived?.[manifest.openclaw]);
      await this.#journal.amend(op, { archive: undefined });
    });
  }

  /** The second rung. */
  async #restart(meanwhile?: () => Promise<void>): Promise<void> {
    this.#restarted = true;
    await leave(this.#op, this.#instance, this.#pending.balancer);
    await drain(this.#op, this.#instance, this.#instance.pool.deploy.drainTimeout);
    await meanwhile?.();
    this.#checks = await startAndTest(this.#op, this.#instance, this.#expectations);
  }

  /** The last rung. What it takes away is copied first. */
  async #restore({ id, takenAt }: NonNullable<Pending["snapshot"]>): Promise<void> {
    const op = this.#op;
    if (!op.provider.snapshots) return this.#restart(() => this.#restoreArchive(archiveOfBackup("deploy"), takenAt));

    const snapshot = (await op.provider.snapshots.list(op.signal)).find((taken) => taken.id === id);
    if (!snapshot) {
      throw new CreelError("snapshot_missing", `Snapshot ${id} of ${this.#instance.name} is gone.`, {
        hint: "See `creel snapshot list`.",
      });
    }
    await this.#restart(async () => {
      const reason = `before restoring ${snapshot.name}`;
      const forensic = await takeSnapshot(op, this.#instance, { kind: "forensic", reason });
      this.#setAside = { from: timestamp(takenAt), to: timestamp(op.clock.now()), keptIn: { snapshot: forensic.id } };
      this.#instance = await restoreDisk(op, this.#instance, snapshot);
      // The disk's secrets are current: the lock has kept rotations out since before the snapshot.
      const restored = await (await hostOf(op, this.#instance)).inspect(op.signal);
      const expectations = expectationsOf(currentManifest(this.#instance, restored));
      this.#expectations = without(expectations, this.#pending.alreadyFailing ?? []);
    });
  }

  async #restoreArchive(name: string, takenAt = this.#pending.startedAt): Promise<void> {
    const op = this.#op;
    op.report("step", this.#instance.name, "restoring the state from before the change");
    const { setAside } = await (await hostOf(op, this.#instance)).archives.restore(name, op.signal);
    this.#setAside = { from: timestamp(takenAt), to: timestamp(op.clock.now()), keptIn: { folder: setAside } };
  }

  /** Gives what is still wrong after a rung. */
  async #attempt(rung: () => Promise<void>): Promise<string | undefined> {
    this.#checks = [];
    try {
      await rung();
    } catch (error) {
      // Only what the host itself says is a reason to climb. A provider or network fault is one to stop.
      if (!hasCode(error, "release_missing", "snapshot_missing", "host_command_failed")) throw error;
      return messageOf(error);
    }
    const excused = this.#pending.alreadyFailing?.includes(READY);
    const [failure] = failed(this.#checks);
    return failure && !excused ? describeFailure(this.#instance.name, failure) : undefined;
  }

  async #blamesEnvironment(doubt: Doubt): Promise<boolean> {
    const failures = failed(this.#checks);
    return failures.length > 0 && doubt(failures, this.#expectations);
  }

  async #settle(outcome: Undone["outcome"]): Promise<Undone> {
    await join(this.#op, this.#instance, this.#pending.balancer);
    await this.#journal.close(this.#op);
    return this.#result(outcome);
  }

  #result(outcome: Undone["outcome"]): Undone {
    return { outcome, checks: this.#checks, ...(this.#setAside && { setAside: this.#setAside }) };
  }
}
