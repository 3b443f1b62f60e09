import { Journal } from "../context/journal.ts";
import { lockedHost, type Operation } from "../context/operation.ts";
import type { HostState, Secrets } from "../host/host.ts";
import { currentManifest } from "../model/host.ts";
import type { Instance } from "../model/instance.ts";
import { differing, reloadable, withFormer } from "../model/secrets.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { isLockout, LONGEST_LOCKOUT } from "../openclaw/lockout.ts";
import type { CheckResult } from "../release/evidence.ts";
import { type ChannelExpectation, channelsOfRotation } from "../steps/channel-checks.ts";
import { reloadWith } from "../steps/secrets.ts";
import { lastLogLines } from "../steps/service.ts";
import {
  checkName,
  describeFailure,
  type Expectations,
  expectationsOf,
  failed,
  ONLY_READY,
  READY,
  smokeTest,
} from "../steps/smoke.ts";
import { join } from "../steps/traffic.ts";
import { SECOND } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import { list } from "../support/words.ts";
import { bringIntoService, takeOutOfService } from "./sequences.ts";

/** Only a real turn shows that a model takes its new key. */
const A_TURN = { prompt: "Reply with the word ready." };

/** One instance's way through a rotation, and its way back. */
export class Rotation {
  readonly instance: Instance;
  readonly changed: string[];
  readonly restarts: boolean;
  readonly #state: HostState;
  readonly #to: Secrets;
  readonly #balancer: string | undefined;
  readonly #at: number;
  readonly #journal: Journal;
  #begun = false;
  #failedTurn = false;
  #workingChannels: readonly ChannelExpectation[] = [];

  constructor(
    instance: Instance,
    state: HostState,
    fresh: Secrets,
    { balancer, at }: { balancer: string | undefined; at: number },
  ) {
    this.instance = instance;
    this.changed = differing(state.secrets, fresh);
    this.restarts = this.changed.length > 0 && (state.service !== "running" || !reloadable(state, this.changed));
    this.#state = state;
    this.#to = { ...state.secrets, ...fresh };
    this.#balancer = balancer;
    this.#at = at;
    this.#journal = new Journal(instance, state.record);
  }

  get pool() {
    return this.instance.pool;
  }

  get leavesBalancer(): boolean {
    return this.restarts && this.#balancer !== undefined;
  }

  /** Puts the new values in place, and throws unless they are shown to work. */
  async apply(op: Operation): Promise<void> {
    const { name } = this.instance;
    const manifest = currentManifest(this.instance, this.#state);
    const { id } = manifest;
    const { checkTimeout } = this.pool.deploy;
    const alreadyFailing = failed(await smokeTest(op, this.instance, this.#expectations(false), checkTimeout)).map(
      ({ check }) => check,
    );
    const needsTurn = this.changed.some((secret) => secret !== GATEWAY_TOKEN);
    const channels = needsTurn ? await channelsOfRotation(op, this.instance, manifest, this.changed) : undefined;
    this.#workingChannels = channels?.before ?? [];
    this.#begun = true;
    await this.#journal.begin(op, {
      from: id,
      to: id,
      balancer: this.#balancer,
      alreadyFailing,
      restart: true,
      rotation: true,
      since: this.#at,
    });

    op.report("step", name, `rotating ${list(this.changed)}`);
    const expectations = { ...this.#expectations(needsTurn), channels: channels?.after ?? [] };
    const results = await this.#put(op, this.#state.secrets, withFormer(this.#state.secrets, this.#to), expectations);
    this.#failedTurn = needsTurn && failed(results).some(({ check }) => check.startsWith("prompt:"));
    // The old key may have been revoked already, so a turn has to pass now whatever it did before.
    const owed = expectations.checks.filter((check) => needsTurn && "prompt" in check).map(checkName);
    const failure = failed(results).find(
      ({ check }) => check === READY || owed.includes(check) || !alreadyFailing.includes(check),
    );
    if (failure) throw rejected(describeFailure(name, failure));
    await this.#assertTokenSwitched(op);
    if (this.restarts) await join(op, this.instance, this.#balancer);
  }

  /** The record changes before the former values go, since where there are no labels it is what commits the rotation. */
  async commit(op: Operation): Promise<void> {
    await this.#journal.write(op, { rotatedAt: this.#at });
    if (!this.#begun) return;
    await (await lockedHost(op, this.instance)).writeSecrets(this.#to, op.signal);
    await this.#journal.close(op);
  }

  async revert(op: Operation): Promise<void> {
    if (!this.#begun) return;
    op.report("step", this.instance.name, "putting the old values back");
    const { gateway } = await lockedHost(op, this.instance);
    const newToken = this.#to[GATEWAY_TOKEN];
    const reloaded = !this.restarts && newToken !== undefined && (await gateway.accepts(newToken, op.signal));
    const expectations = { ...ONLY_READY, checks: this.#failedTurn ? [A_TURN] : [], channels: this.#workingChannels };
    const inUse = reloaded ? withFormer(this.#state.secrets, this.#to) : this.#state.secrets;
    const [failure] = failed(await this.#put(op, inUse, this.#state.secrets, expectations));
    if (failure) op.report("warning", this.instance.name, `It fails with the old values too: ${failure.detail}`);
    await join(op, this.instance, this.#balancer);
    await this.#journal.close(op);
    op.report("done", this.instance.name, "has its old secrets again");
  }

  async #put(op: Operation, from: Secrets, to: Secrets, expectations: Expectations) {
    if (this.restarts) {
      await takeOutOfService(op, this.instance, this.#balancer);
      await (await lockedHost(op, this.instance)).writeSecrets(to, op.signal);
    } else {
      await reloadWith(op, this.instance, from, to);
    }
    let results = await (this.restarts ? bringIntoService : smokeTest)(op, this.instance, expectations);
    const deadline = op.clock.now() + LONGEST_LOCKOUT;
    while (op.clock.now() < deadline && (await this.#isLockedOut(op, results))) {
      op.report("step", this.instance.name, "waiting for OpenClaw to call its model again, after a refused key");
      await op.clock.sleep(20 * SECOND, op.signal);
      results = await smokeTest(op, this.instance, expectations);
    }
    return results;
  }

  async #isLockedOut(op: Operation, results: readonly CheckResult[]): Promise<boolean> {
    const [failure] = failed(results);
    return failure !== undefined && isLockout(failure.detail ?? "", await lastLogLines(op, this.instance));
  }

  #expectations(withTurn: boolean): Expectations {
    const own = expectationsOf(currentManifest(this.instance, this.#state));
    const hasTurn = own.checks.some((check) => "prompt" in check);
    return withTurn && !hasTurn ? { ...own, checks: [...own.checks, A_TURN] } : own;
  }

  async #assertTokenSwitched(op: Operation): Promise<void> {
    const [old, token] = [this.#state.secrets[GATEWAY_TOKEN], this.#to[GATEWAY_TOKEN]];
    if (!old || !token || old.equals(token)) return;
    const { gateway } = await lockedHost(op, this.instance);
    if (!(await gateway.accepts(token, op.signal)))
      throw rejected(`${this.instance.name} refuses its new gateway token.`);
    if (await gateway.accepts(old, op.signal))
      throw rejected(`${this.instance.name} still accepts its old gateway token.`);
  }
}

function rejected(message: string): CreelError {
  return new CreelError("rotation_failed", message, { hint: "Check the new value at its source, and rotate again." });
}
