import { layersOf } from "../../config/layers.ts";
import { shortName } from "../../config/names.ts";
import { Journal } from "../../context/journal.ts";
import { bestEffort, lockedHost, type Operation } from "../../context/operation.ts";
import { timed } from "../../context/timing.ts";
import type { HostState, Releases } from "../../host/host.ts";
import type { Pending } from "../../host/record.ts";
import type { Manifest, Release } from "../../host/release.ts";
import { forInstance } from "../../launcher/layout.ts";
import { needsRestart } from "../../model/host.ts";
import type { Instance } from "../../model/instance.ts";
import type { Adoption } from "../../model/labels.ts";
import { lacking, type PoolSecrets } from "../../model/secrets.ts";
import { expiredReleases } from "../../policy/retention.ts";
import { returnsToArchive } from "../../policy/versions.ts";
import type { Snapshot } from "../../providers/provider.ts";
import type { CheckResult, InstanceEvidence } from "../../release/evidence.ts";
import { activate } from "../../steps/activate.ts";
import { archiveOfVersion, takeBackup } from "../../steps/backups.ts";
import { type ChannelExpectation, channelsOfSwitch, judgeChannel } from "../../steps/channel-checks.ts";
import { currentValues } from "../../steps/secrets.ts";
import { lastLogLines } from "../../steps/service.ts";
import {
  checkName,
  type Expectations,
  expectationsOf,
  failed,
  ONLY_READY,
  READY,
  SKILLS_SETTLE_IN,
  smokeTest,
  smokeTestRunning,
} from "../../steps/smoke.ts";
import { takeSnapshot } from "../../steps/snapshots.ts";
import { CreelError, usageError } from "../../support/errors.ts";
import { list, timestamp } from "../../support/words.ts";
import { bringIntoService, takeOutOfService } from "../sequences.ts";

/** An instance that has a verified release, and the release it is to have. */
export interface Target {
  instance: Instance;
  state: HostState;
  from: string;
  release: Release;
  /** When the pool took it up. */
  since: number;
  /** The pool's release before it. */
  previous: Adoption | undefined;
  secrets: PoolSecrets;
  /** The load balancer that it is in. */
  balancer: string | undefined;
  /** A snapshot that can stand in for a new one. */
  copy?: Snapshot | undefined;
}

/** One instance's part in a rollout. Its undoing is in undo.ts, and needs only what these steps leave on the host. */
export class InstanceRollout {
  readonly instance: Instance;
  readonly journal: Journal;
  readonly evidence: InstanceEvidence;
  readonly to: Manifest;
  readonly #target: Target;
  #snapshot: Pending["snapshot"];
  /** The channels that were connected before the switch. */
  workingChannels: readonly ChannelExpectation[] = [];
  /** Set before the first step that changes how the instance serves. */
  switched = false;

  constructor(target: Target) {
    const { instance, state, from, release } = target;
    this.#target = target;
    this.instance = instance;
    this.to = forInstance(release.manifest, instance.name);
    this.journal = new Journal(instance, state.record);
    this.evidence = {
      name: instance.name,
      pool: instance.pool.name,
      from,
      to: this.to.id,
      outcome: "untouched",
      restarted: false,
      bytesSent: 0,
      snapshots: {},
      checks: { before: [], after: [], rollback: [] },
      timings: {},
      steps: [],
    };
  }

  get pool() {
    return this.instance.pool;
  }

  get restarts(): boolean {
    return needsRestart(this.#target.state, this.to);
  }

  get leavesBalancer(): boolean {
    return this.restarts && this.#target.balancer !== undefined;
  }

  /** What was taken before the switch. */
  get safeguard(): "snapshot" | "backup" | undefined {
    return this.#snapshot && (this.#snapshot.backup ? "backup" : "snapshot");
  }

  /** All that can run ahead, because the gateway does not notice it. */
  async stage(op: Operation, { snapshot }: { snapshot: boolean }): Promise<void> {
    const { instance, state, from, since, previous, secrets, balancer } = this.#target;
    const pending = { from, to: this.to.id, since, previous, balancer };
    if (snapshot) {
      await this.journal.begin(op, pending);
      // The snapshot comes first: an upload mends files that were edited on the host.
      await this.#timed(op, "snapshot", (op) => this.#takeSafeguard(op));
      await this.#upload(op, (await lockedHost(op, instance)).releases);
    } else {
      await this.journal.begin(op, pending, (releases) => this.#upload(op, releases));
    }
    const recipient = { ...instance, resource: instance.server };
    const added = await currentValues(op, recipient, lacking(instance.pool, state.secrets), secrets);
    if (Object.keys(added).length > 0) {
      await (await lockedHost(op, instance)).writeSecrets({ ...state.secrets, ...added }, op.signal);
    }
    op.report("step", instance.name, "waiting for its wave");
  }

  async #upload(op: Operation, releases: Pick<Releases, "upload">): Promise<void> {
    const { state, release } = this.#target;
    const base = state.current?.intact ? state.current.manifest : undefined;
    op.report("step", this.instance.name, `uploading release ${this.to.id}`);
    const { bytesSent } = await this.#timed(op, "upload", () => releases.upload(release, base, op.signal));
    this.evidence.bytesSent = bytesSent;
  }

  /** Has the release's own OpenClaw version read its config, while the live gateway is still untouched. */
  async validate(op: Operation): Promise<void> {
    const { name, pool } = this.instance;
    if (this.#target.state.current?.manifest.runtime === this.to.runtime) return;
    op.report("step", name, `validating the config with OpenClaw ${this.to.openclaw}`);
    const { releases } = await lockedHost(op, this.instance);
    const problems = await timed(op, name, "validate", () => releases.validate(this.to.id, op.signal));
    if (problems.length === 0) return;
    const files = layersOf(pool.openclaw.config, shortName(pool, name)).map(({ path }) => path);
    const heading = `OpenClaw ${this.to.openclaw} refuses the config of pool ${pool.name}:`;
    throw usageError(
      "invalid_openclaw_config",
      [heading, ...problems.map((problem) => `  ${problem}`)].join("\n"),
      `Correct ${list(files) || "the `openclaw` section of fleet.yaml"}. No gateway was touched.`,
    );
  }

  /** Switches to the release and tests it. Gives the checks that failed. */
  switchOver(op: Operation): Promise<CheckResult[]> {
    return this.#timed(op, "switch", async (op) => {
      const { instance, evidence } = this;
      const { balancer } = this.#target;
      const { alreadyFailing, expectations } = await timed(op, instance.name, "baseline", (op) => this.#baseline(op));
      const restart = this.restarts || alreadyFailing.includes(READY);
      const channels = await this.#channelsToCheck(op, restart);
      await this.#assertStillOurs(op);
      this.switched = true;
      const intent = { alreadyFailing, snapshot: this.#snapshot, restart };
      const expected = { ...expectations, channels };

      if (restart) {
        await this.journal.amend(op, intent);
        evidence.restarted = true;
        await takeOutOfService(op, instance, balancer);
        await this.#carryState(op);
        await this.#activate(op);
        evidence.checks.after = await bringIntoService(op, instance, expected, balancer);
      } else {
        await this.journal.amend(op, intent, {}, (releases) => this.#activate(op, releases));
        if (expected.skills.length > 0) await op.clock.sleep(SKILLS_SETTLE_IN, op.signal);
        evidence.checks.after = await smokeTestRunning(op, instance, expected);
      }

      const failures = failed(evidence.checks.after);
      if (failures.length > 0) evidence.log = await lastLogLines(op, instance);
      return failures;
    });
  }

  #activate(op: Operation, releases?: Pick<Releases, "activate">): Promise<void> {
    op.report("step", this.instance.name, `switching to release ${this.to.id}`);
    return activate(op, this.instance, this.to.id, releases);
  }

  /** Also removes the releases that the commit makes too old. */
  async commit(op: Operation): Promise<void> {
    await this.#assertStillOurs(op);
    let pruning: Promise<void> | undefined;
    await this.journal.commit(op, async (releases, record) => {
      const expired = expiredReleases(this.#target.state.releases, record, this.pool.deploy.keepReleases);
      if (expired.length > 0) pruning = releases.remove(expired, op.signal);
      await pruning?.catch(() => {});
    });
    await bestEffort(op, this.instance.name, "tidy up", async () => pruning);
  }

  /** If the lock lapsed, another Creel may have undone the switch meanwhile, and its record must not be written over. */
  async #assertStillOurs(op: Operation): Promise<void> {
    if (!op.locks.lapsed(this.instance)) return;
    const { record, current } = await (await lockedHost(op, this.instance)).inspect(op.signal);
    if (record.pending?.operation === op.id && (!this.switched || current?.manifest.id === this.to.id)) return;
    throw new CreelError(
      "overtaken",
      `Something else changed the release of ${this.instance.name} during this rollout.`,
      {
        hint: "See `creel history`, then deploy again.",
      },
    );
  }

  /** Records which checks of both releases fail before the deploy, so that the release is not blamed for them. */
  async #baseline(op: Operation): Promise<{ alreadyFailing: string[]; expectations: Expectations }> {
    const old = this.#target.state.current?.manifest;
    const past = old ? expectationsOf(old) : ONLY_READY;
    const next = expectationsOf(this.to);
    // A gateway that was stopped on purpose, as a sleeper's is, has failed nothing.
    if (this.#target.state.service === "stopped") return { alreadyFailing: [], expectations: next };
    const checks = new Map([...past.checks, ...next.checks].map((check) => [checkName(check), check]));
    const { checkTimeout } = this.pool.deploy;
    const both = { ...past, checks: [...checks.values()] };
    op.report("step", this.instance.name, "checking it before the switch");
    let before = await smokeTestRunning({ ...op, report() {} }, this.instance, both, checkTimeout);
    const { service } = await lockedHost(op, this.instance);
    if (old && failed(before).length > 0 && (await service.status(op.signal)) === "failed") {
      // If a start is all it needed, its being down must not excuse whatever the release then does to it.
      await service.start(op.signal);
      before = await smokeTest(op, this.instance, both);
    }
    this.evidence.checks.before = before;

    const passed = new Set(before.filter(({ outcome }) => outcome === "passed").map(({ check }) => check));
    const wasEligible = next.skills.filter((skill) => passed.has(checkName({ skill })));
    return {
      alreadyFailing: failed(before).map(({ check }) => check),
      expectations: { ...next, eligible: [...next.eligible, ...wasEligible] },
    };
  }

  /** Also records how each of them is now, so that the release is not blamed for one that is down already. */
  async #channelsToCheck(op: Operation, restart: boolean): Promise<ChannelExpectation[]> {
    const change = { from: this.#target.state.current?.manifest, to: this.#target.release, restart };
    const { before, after, statuses } = await channelsOfSwitch(op, this.instance, change);
    this.workingChannels = before;
    for (const expected of after.filter(({ channel }) => statuses.some(({ id }) => id === channel))) {
      this.evidence.checks.before.push({ check: checkName(expected), ...judgeChannel(expected, statuses), ms: 0 });
    }
    return after;
  }

  /** OpenClaw's migrations are one-way, so code and data change version together, or not at all. */
  async #carryState(op: Operation): Promise<void> {
    const { current, record } = this.#target.state;
    const version = current?.manifest.openclaw;
    if (version === undefined || version === this.to.openclaw) return;
    const { archives } = await lockedHost(op, this.instance);
    const archive = archiveOfVersion(version);
    op.report("step", this.instance.name, `archiving the state of OpenClaw ${version}`);
    await archives.create(archive, op.signal);
    await this.journal.amend(op, { archive }, { archived: { ...record.archived, [version]: op.clock.now() } });

    const archivedAt = returnsToArchive(record, version, this.to.openclaw);
    if (archivedAt === undefined) return;
    await activate(op, this.instance, this.to.id);
    const { setAside } = await archives.restore(archiveOfVersion(this.to.openclaw), op.signal);
    this.evidence.setAside = {
      from: timestamp(archivedAt),
      to: timestamp(op.clock.now()),
      keptIn: { folder: setAside },
    };
  }

  async #takeSafeguard(op: Operation): Promise<void> {
    const { state, copy } = this.#target;
    const request = { kind: "deploy", reason: `before release ${this.to.id}` } as const;
    const takenAt = op.clock.now();
    if (op.provider.snapshots && this.pool.deploy.snapshot !== "backup") {
      // An instance that is down may need its oldest snapshot.
      const displaces = state.service === "failed" ? [] : undefined;
      const { id } = copy ?? (await takeSnapshot(op, this.instance, { ...request, displaces }));
      this.#snapshot = { id, takenAt: copy?.createdAt ?? takenAt };
    } else if (state.current) {
      const { id } = await takeBackup(op, this.instance, { ...request, state });
      this.#snapshot = { id, takenAt, backup: true };
    }
    if (this.#snapshot) this.evidence.snapshots.before = this.#snapshot.id;
  }

  async #timed<T>(
    op: Operation,
    step: keyof InstanceEvidence["timings"],
    work: (op: Operation) => Promise<T>,
  ): Promise<T> {
    const started = op.clock.now();
    try {
      return await timed(op, this.instance.name, step, work);
    } finally {
      this.evidence.timings[step] = op.clock.now() - started;
    }
  }
}
