import { Journal } from "../context/journal.ts";
import { lockedHost, type Operation, recorded } from "../context/operation.ts";
import type { HostState } from "../host/host.ts";
import type { Pending } from "../host/record.ts";
import type { Manifest } from "../host/release.ts";
import { currentManifest, needsRestart } from "../model/host.ts";
import type { Instance } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import { differing, formerSecrets, withoutFormer } from "../model/secrets.ts";
import { type CheckResult, describeSetAside, type InstanceEvidence } from "../release/evidence.ts";
import { activate } from "../steps/activate.ts";
import { archiveOfBackup } from "../steps/backups.ts";
import { mendLimits } from "../steps/limits.ts";
import {
  checkName,
  describeFailure,
  type Expectations,
  expectationsOf,
  failed,
  ONLY_READY,
  READY,
  smokeTest,
  without,
} from "../steps/smoke.ts";
import { restoreDisk, takeSnapshot } from "../steps/snapshots.ts";
import { join, leave, membership } from "../steps/traffic.ts";
import { CreelError, hasCode, messageOf } from "../support/errors.ts";
import { timestamp } from "../support/words.ts";
import { bringIntoService, takeOutOfService } from "./sequences.ts";

export interface Undone extends Pick<InstanceEvidence, "setAside" | "problem"> {
  outcome: Exclude<InstanceEvidence["outcome"], "deployed">;
  checks: CheckResult[];
}

/** Says whether these failures could be the environment's doing, in which case a restore would lose data for nothing. */
export type Doubt = (failures: readonly CheckResult[], expectations: Expectations) => Promise<boolean>;

/** Whether only real turns fail, as they do when the model is down. */
export const onlyTheModel: Doubt = async (failures, { checks }) => {
  const prompts = checks.filter((check) => "prompt" in check).map(checkName);
  return failures.every(({ check }) => prompts.includes(check));
};

/** What a host can say that is a reason to try the next rung. A provider or network fault is a reason to stop. */
const RUNG_FAILED = ["release_missing", "snapshot_missing", "archive_missing", "host_command_failed", "out_of_memory"];

/**
 * Undoes whatever the host's record says is pending, by the least drastic means that leaves the instance as healthy as
 * it was. It reads all it needs from the host, so it serves a failed rollout and one whose Creel died alike.
 * It throws only when the host or the provider fails, and then the record still asks for recovery.
 */
export async function undo(op: Operation, instance: Instance, doubt: Doubt): Promise<Undone> {
  const undone: Undone = { outcome: "untouched", checks: [] };
  for (let reconnected = false; ; reconnected = true) {
    const host = await lockedHost(op, instance);
    try {
      const state = await host.inspect(op.signal);
      const { pending } = state.record;
      if (pending) await new Ladder(op, instance, state, pending, undone).climb(doubt);
      return undone;
    } catch (error) {
      if (!reconnected && hasCode(error, "host_unreachable")) continue;
      if (undone.setAside) op.report("warning", instance.name, describeSetAside(instance.name, undone.setAside));
      throw error;
    }
  }
}

class Ladder {
  readonly #op: Operation;
  readonly #state: HostState;
  readonly #pending: Pending;
  readonly #journal: Journal;
  readonly #balancer: string | undefined;
  /** Filled in along the way, so that what was set aside is known even if the connection is lost. */
  readonly #undone: Undone;
  #instance: Instance;
  #expectations = ONLY_READY;
  #restarted = false;

  constructor(op: Operation, instance: Instance, state: HostState, pending: Pending, undone: Undone) {
    this.#op = op;
    this.#instance = instance;
    this.#state = state;
    this.#pending = pending;
    this.#undone = undone;
    this.#journal = new Journal(instance, state.record);
    this.#balancer = balancerToRejoin(instance, pending);
  }

  async climb(doubt: Doubt): Promise<void> {
    const op = this.#op;
    const { alreadyFailing, snapshot, restart = false } = this.#pending;
    // A disk restored from the snapshot also says that nothing was switched, but it has yet to pass its checks.
    const unswitched = alreadyFailing === undefined && this.#undone.outcome === "untouched";
    if (unswitched && this.#balancer === (await membership(op, this.#instance))) return this.#journal.close(op);

    if (this.#undone.outcome === "untouched") this.#undone.outcome = "rolled-back";
    let problem = await this.#attempt(() => this.#switchBack(restart), doubt);
    if (problem && !this.#restarted) problem = await this.#attempt(() => this.#switchBack(true), doubt);
    if (problem && snapshot) {
      const entry = { action: "restore", target: this.#instance.name, reason: problem };
      problem = await this.#attempt(() => recorded(op, entry, () => this.#restore(snapshot)), doubt);
    }
    problem ??= await this.#rejoin();
    if (problem) {
      Object.assign(this.#undone, { outcome: "stranded", problem });
      await leave(op, this.#instance, this.#balancer);
    }
    // Even with nothing left to try the record is closed, so that a release that repairs the instance can ship.
    await this.#journal.close(op);
  }

  /** The first rung, and with `restart` the second. It keeps every conversation, unless OpenClaw's version goes back too. */
  async #switchBack(restart: boolean): Promise<void> {
    const op = this.#op;
    const { archive } = this.#pending;
    const manifest = await this.#aimAtOldRelease();
    op.report("step", this.#instance.name, `returning to release ${manifest.id}`);
    if (!restart && !needsRestart(this.#state, manifest)) {
      await activate(op, this.#instance, manifest.id);
      this.#undone.checks = await smokeTest(op, this.#instance, this.#expectations);
      return;
    }
    await this.#restart(async () => {
      await activate(op, this.#instance, manifest.id);
      // A rotation that is committed stands, also when a later change has to clear its record away.
      const { secrets, record } = this.#state;
      const committed = [record.rotatedAt, marksOf(this.#instance.server).rotation?.at].includes(
        this.#pending.since ?? -1,
      );
      const former = formerSecrets(secrets) && (committed ? withoutFormer(secrets) : formerSecrets(secrets));
      if (former) await (await lockedHost(op, this.#instance)).writeSecrets(former, op.signal);
      if (archive === undefined) return;
      await this.#restoreArchive(archive, this.#state.record.archived?.[manifest.openclaw]);
      await this.#journal.amend(op, { archive: undefined });
    });
  }

  /** Every rung ends on the old release and its checks. Otherwise a healthy gateway on the new one would pass for undone. */
  async #aimAtOldRelease(): Promise<Manifest> {
    const { from, to, alreadyFailing = [] } = this.#pending;
    const { releases } = await lockedHost(this.#op, this.#instance);
    const manifest = await releases.manifest(from ?? to, this.#op.signal);
    if (!manifest) {
      throw new CreelError("release_missing", `${this.#instance.name} no longer has release ${from}.`, {
        hint: "Deploy a release.",
      });
    }
    this.#expectations = without(expectationsOf(manifest), alreadyFailing);
    return manifest;
  }

  async #restart(meanwhile: () => Promise<void>): Promise<void> {
    this.#restarted = true;
    await takeOutOfService(this.#op, this.#instance, this.#balancer);
    await meanwhile();
    this.#undone.checks = await bringIntoService(this.#op, this.#instance, this.#expectations);
  }

  /** The last rung. What it takes away is copied first. */
  async #restore({ id, takenAt, backup }: NonNullable<Pending["snapshot"]>): Promise<void> {
    const op = this.#op;
    this.#undone.outcome = "restored";
    // Earlier versions took a backup only where there are no snapshots, and did not record that.
    if (backup || !op.provider.snapshots) {
      const manifest = await this.#aimAtOldRelease();
      return this.#restart(async () => {
        await activate(op, this.#instance, manifest.id);
        await this.#restoreArchive(archiveOfBackup("deploy"), takenAt);
      });
    }

    const snapshot = (await op.provider.snapshots.list(op.signal)).find((taken) => taken.id === id);
    if (!snapshot) {
      throw new CreelError("snapshot_missing", `Snapshot ${id} of ${this.#instance.name} is gone.`, {
        hint: "See `creel snapshot list`.",
      });
    }
    await this.#restart(async () => {
      const reason = `before restoring ${snapshot.name}`;
      const forensic = await takeSnapshot(op, this.#instance, {
        kind: "forensic",
        reason,
        displaces: ["deploy"],
        inUse: [id],
      });
      this.#undone.setAside = {
        from: timestamp(takenAt),
        to: timestamp(op.clock.now()),
        keptIn: { snapshot: forensic.id },
      };
      // The lock may have been lost while the snapshot was taken.
      await lockedHost(op, this.#instance);
      this.#instance = await restoreDisk(op, this.#instance, snapshot);
      const host = await lockedHost(op, this.#instance);
      const restored = await host.inspect(op.signal);
      // The snapshot is older than any rotation that an instance missed while its change was pending.
      if (differing(restored.secrets, this.#state.secrets).length > 0) {
        await host.service.stop(op.signal);
        await host.writeSecrets(this.#state.secrets, op.signal);
      }
      await mendLimits(op, this.#instance, restored);
      const expectations = expectationsOf(currentManifest(this.#instance, restored));
      this.#expectations = without(expectations, this.#pending.alreadyFailing ?? []);
    });
  }

  async #restoreArchive(name: string, takenAt = this.#pending.startedAt): Promise<void> {
    const op = this.#op;
    op.report("step", this.#instance.name, "restoring the state from before the change");
    const { setAside } = await (await lockedHost(op, this.#instance)).archives.restore(name, op.signal);
    this.#undone.setAside = { from: timestamp(takenAt), to: timestamp(op.clock.now()), keptIn: { folder: setAside } };
  }

  /** Gives what is still wrong after a rung, leaving out what no further rung can mend. */
  async #attempt(rung: () => Promise<void>, doubt: Doubt): Promise<string | undefined> {
    this.#undone.checks = [];
    try {
      await rung();
    } catch (error) {
      if (!hasCode(error, ...RUNG_FAILED)) throw error;
      return messageOf(error);
    }
    const failures = failed(this.#undone.checks);
    const [failure] = failures;
    if (!failure || this.#pending.alreadyFailing?.includes(READY)) return undefined;
    const excused = (await doubt(failures, this.#expectations)) && (await this.#isReady());
    return excused ? undefined : describeFailure(this.#instance.name, failure);
  }

  async #isReady(): Promise<boolean> {
    const { gateway } = await lockedHost(this.#op, this.#instance);
    return (await gateway.readiness(this.#op.signal)).ready;
  }

  /** One that was down before the change, and still is, stays out until `up` has mended it. */
  async #rejoin(): Promise<string | undefined> {
    if (failed(this.#undone.checks).length > 0 && !(await this.#isReady())) return undefined;
    try {
      await join(this.#op, this.#instance, this.#balancer);
      return undefined;
    } catch (error) {
      if (!hasCode(error, "member_unhealthy")) throw error;
      return messageOf(error);
    }
  }
}

/** The load balancer that a change took the instance out of, unless fleet.yaml or a person has since given that up. */
export function balancerToRejoin({ pool, server }: Instance, { balancer }: Pending): string | undefined {
  return balancer === pool.loadBalancer?.name && marksOf(server).traffic !== "out" ? balancer : undefined;
}
