import type { World } from "../../context/world.ts";
import type { Manifest } from "../../host/release.ts";
import { classify, type InstanceState, isRunning, type Listed, providerPhase } from "../../model/instance.ts";
import { poolNamed } from "../../model/observation.ts";
import { inspect } from "../../observe/observe.ts";
import type { Gateway, Signals } from "../../openclaw/gateway.ts";
import { sameLimits } from "../../policy/spend.ts";
import type { Server } from "../../providers/provider.ts";
import { MINUTE, SECOND, settlesWithin, withTimeout } from "../../support/clock.ts";
import { CreelError, hasCode } from "../../support/errors.ts";
import { ChannelWatch } from "./channel-watch.ts";
import { UsageWatch } from "./usage-watch.ts";

/** An inspection runs a script that hashes the release, where signals are one small request. */
const INSPECT_SOUND_EVERY = 2 * MINUTE;
const INSPECT_CLOSELY_EVERY = 10 * SECOND;
const INSPECTION_TIMEOUT = MINUTE;
/** How long signals stand for a gateway that is slow to give new ones. */
const SIGNALS_LAST = 30 * SECOND;
/** A gateway that takes longer over a question is inspected meanwhile, since it may be frozen. */
const SLOW_AFTER = 10 * SECOND;

export type Served = Extract<Listed, { server: Server }>;

/** Watches one running server. It has one look under way at most, so a host that hangs costs nothing more. */
export class HostMonitor {
  readonly usage = new UsageWatch();
  readonly #dismissed = new AbortController();
  readonly #channels = new ChannelWatch();
  readonly #share: (manifest: Manifest) => Manifest;
  /** From 0.5 to 1. It spreads a large fleet's inspections over the ticks. */
  readonly #pace: number;
  #found: InstanceState | undefined;
  #inspectedAt = -Infinity;
  #signals: Signals | undefined;
  #silent = false;
  #look: { done: Promise<void>; since: number } | undefined;

  constructor(share: (manifest: Manifest) => Manifest, place: number) {
    this.#share = share;
    this.#pace = 1 - (place % 12) / 24;
  }

  observed(listed: Served): InstanceState {
    const found = this.#found;
    if (!found || !isRunning(found))
      return classify(listed, { error: found?.phase === "unreachable" ? found.error : notYet(listed.name) });
    const { host, readiness } = found;
    const channels = readiness.ready ? this.#channels.channels(host.launched?.runtime) : undefined;
    return Object.assign(classify(listed, { host, readiness }), { channels });
  }

  signals(now: number): Signals | undefined {
    return this.#look && now - this.#look.since > SIGNALS_LAST ? undefined : this.#signals;
  }

  /** Changes when a rollout, restart or rotation begins or ends on its host. */
  get milestone(): string | undefined {
    if (!this.#found || !isRunning(this.#found)) return undefined;
    const { verified, pending } = this.#found.host.record;
    return `${verified?.operation} ${pending?.operation}`;
  }

  /** Starts a look, unless the last one is still under way. It never rejects. */
  look(world: World, listed: Served, closely = false): Promise<void> | undefined {
    if (this.#look || this.#dismissed.signal.aborted) return undefined;
    const done = this.#probe(world, listed, closely).finally(() => {
      this.#look = undefined;
    });
    this.#look = { done, since: world.clock.now() };
    return done;
  }

  /** An inspection that begins after this call, for a host that has just been changed. */
  async lookAfresh(world: World, listed: Served): Promise<void> {
    await this.#look?.done;
    this.doubt();
    await (this.look(world, listed) ?? this.#look?.done);
  }

  /** Makes the next look an inspection. */
  doubt(): void {
    this.#inspectedAt = -Infinity;
    this.#channels.expire();
  }

  dismiss(): void {
    this.#dismissed.abort();
  }

  async #probe(world: World, listed: Served, closely: boolean): Promise<void> {
    const { clock } = world;
    const pause = this.#sound() && !closely ? INSPECT_SOUND_EVERY * this.#pace : INSPECT_CLOSELY_EVERY;
    if (clock.now() - this.#inspectedAt >= pause) await this.#inspect(world, listed);
    const asking = this.#ask(world, listed);
    while (!(await settlesWithin(clock, SLOW_AFTER, asking))) await this.#inspect(world, listed);
  }

  /** Reads the gateway's signals, usage and channels. It never rejects. */
  async #ask(world: World, listed: Served): Promise<void> {
    const { connections, clock } = world;
    const { signal } = this.#dismissed;
    const found = this.#found && isRunning(this.#found) ? this.#found : undefined;
    try {
      const gateway = found?.host.service === "running" ? (await connections.open(listed, signal)).gateway : undefined;
      try {
        this.#signals = await gateway?.signals(signal);
        this.#silent = false;
      } catch {
        this.#noteSilence();
        // The agent can break the plugin's routes, which must not hide what a ready gateway spends.
        if (!this.#ready()) return;
      }
      if (gateway) await this.#lookAtUsage(world, listed, gateway);
      if (this.#silent) return;
      if (gateway && found?.readiness.ready)
        await this.#channels.look(gateway, found.host.launched?.runtime, { clock, signal });
    } catch {
      this.#noteSilence();
    }
  }

  #noteSilence(): void {
    // An inspection tells why, and also learns a token that was rotated from elsewhere.
    if (!this.#silent) this.doubt();
    this.#signals = undefined;
    this.#silent = true;
  }

  #ready(): boolean {
    return this.#found !== undefined && isRunning(this.#found) && this.#found.readiness.ready;
  }

  /** Limits that have changed may be the agent's doing, which an inspection shows. */
  async #lookAtUsage(world: World, { pool, marks }: Served, gateway: Gateway): Promise<void> {
    const budgeted = poolNamed(world.config, pool)?.modelBudget !== undefined || marks.paused !== undefined;
    const before = this.usage.heard?.report;
    await this.usage.look(gateway, { budgeted, ready: this.#ready() }, world, this.#dismissed.signal);
    if (before && !sameLimits(before.limits, this.usage.heard?.report?.limits)) this.doubt();
  }

  #sound(): boolean {
    const found = this.#found;
    return !this.#silent && (found?.phase === "serving" || found?.phase === "out-of-balancer");
  }

  async #inspect({ connections, clock }: World, listed: Served): Promise<void> {
    const found = await withTimeout({ clock, signal: this.#dismissed.signal }, INSPECTION_TIMEOUT, (signal) =>
      inspect({ connections, signal }, listed),
    ).catch((error: unknown) => classify(listed, { error }));
    if (isRunning(found) && found.host.current?.intact) {
      found.host.current.manifest = this.#share(found.host.current.manifest);
    }
    if (found.phase === "unreachable" && hasCode(found.error, "host_unreachable") && !this.#dismissed.signal.aborted) {
      connections.suspect(listed.server, found.error);
    }
    this.#found = found;
    this.#inspectedAt = clock.now();
  }
}

export function isServed(listed: Listed): listed is Served {
  return listed.server !== undefined && providerPhase(listed.server) === "running";
}

function notYet(name: string): CreelError {
  return new CreelError("host_unreachable", `${name} has not answered yet.`, { hint: "Try again in a minute." });
}
