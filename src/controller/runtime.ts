import { EventEmitter, setMaxListeners } from "node:events";
import type { Logger } from "pino";
import type { Pool } from "../config/types.ts";
import { type Operation, operate, type ProgressEvent, type Request } from "../context/operation.ts";
import type { World } from "../context/world.ts";
import { poolRelease } from "../model/releases.ts";
import { observe } from "../observe/observe.ts";
import { agreed, type Consent } from "../plan/step.ts";
import type { Transport } from "../providers/http/transport.ts";
import type { Catalog } from "../providers/provider.ts";
import { SECOND } from "../support/clock.ts";
import { CreelError, hasCode, usageError } from "../support/errors.ts";
import { Alerts } from "./alerts/alerts.ts";
import { AlertBot, telegramChat } from "./alerts/telegram.ts";
import { webhook } from "./alerts/webhook.ts";
import type { Alert, Controller, ControllerEvents, View } from "./controller.ts";
import type { BackgroundJob } from "./jobs/job.ts";
import { Leadership } from "./leadership.ts";
import { BackgroundJobs } from "./loop/background-jobs.ts";
import { FleetMonitor } from "./monitor/fleet-monitor.ts";
import { announcing } from "./recording.ts";
import { SavedState } from "./saved-state.ts";
import { Waker } from "./wake.ts";

/** How long the view may take to show a change before its instances are free for the next. */
const REFRESH_PATIENCE = 20 * SECOND;
const PROGRESS_LEVELS = { step: "debug", done: "info", failed: "error", warning: "warn" } as const;

export interface RuntimeOptions {
  /** Who the history says did what nobody asked for. */
  actor: string;
  dryRun: boolean;
  log: Logger;
  signal: AbortSignal;
  /** Reaches the alert webhook and Telegram. */
  transport: Transport;
}

type Asked = Parameters<Controller["operate"]>[0];

/** The controller's state. `runControlLoop` drives it for `creel serve`, and `runOnce` for `creel run`. */
export class Runtime implements Controller, AsyncDisposable {
  world: World;
  readonly actor: string;
  readonly dryRun: boolean;
  readonly log: Logger;
  readonly signal: AbortSignal;
  readonly events = new EventEmitter<ControllerEvents>().setMaxListeners(0);
  readonly transport: Transport;
  readonly memory: SavedState;
  readonly background: BackgroundJobs;
  readonly leadership: Leadership;
  readonly bot: AlertBot;
  readonly #closing = new AbortController();
  readonly #monitor: FleetMonitor;
  readonly #alerts: Alerts;
  readonly #waker = new Waker(this);
  readonly #operations = new Set<Promise<unknown>>();

  constructor(world: World, { actor, dryRun, log, signal, transport }: RuntimeOptions) {
    this.world = { ...world, store: announcing(world.store, (entry) => this.#emit("recorded", entry)) };
    this.actor = actor;
    this.dryRun = dryRun;
    this.log = log;
    this.transport = transport;
    this.signal = AbortSignal.any([signal, this.#closing.signal]);
    setMaxListeners(0, this.signal);
    this.memory = new SavedState(world.store, { dryRun });
    this.background = new BackgroundJobs(world.clock);
    this.leadership = new Leadership(world.store, actor, (leads) => {
      log[leads ? "info" : "warn"]({ leads }, leads ? "This controller leads." : "This controller no longer leads.");
      this.#emit("leadership", leads);
    });
    const current = () => this.world;
    this.#monitor = new FleetMonitor(current, this.signal);
    this.bot = new AlertBot(this, transport);
    const destinations = dryRun ? [] : [webhook(transport), telegramChat(this.bot)];
    this.#alerts = new Alerts({ world: current, memory: this.memory, log, destinations });
  }

  get leads(): boolean {
    return this.leadership.term !== undefined;
  }

  /** Ends what this controller decides on. Undefined while it may decide nothing. A dry run needs no lead. */
  get term(): AbortSignal | undefined {
    if (this.signal.aborted) return undefined;
    return this.dryRun ? this.signal : this.leadership.term;
  }

  get view(): View | undefined {
    return this.#monitor.view;
  }

  /** Throws the provider's error until it has answered once. */
  get catalog(): Catalog {
    return this.#monitor.cache.known().catalog;
  }

  /** Makes a new view. Throws the provider's error until it has answered once. */
  async look(patience: number): Promise<View> {
    const view = await this.#monitor.look(patience);
    this.#emit("observed", view);
    return view;
  }

  async seen(): Promise<View> {
    this.signal.throwIfAborted();
    return this.view ?? this.look(REFRESH_PATIENCE);
  }

  async operate<T>(asked: Asked, work: (op: Operation, consent: Consent) => Promise<T>): Promise<T> {
    const { actor, purpose } = asked;
    if (this.dryRun) {
      throw usageError(
        "dry_run",
        `This controller is a dry run, so it does no ${purpose}.`,
        "Start it without --dry-run.",
      );
    }
    const signal = AbortSignal.any([this.signal, this.leadership.term ?? [], asked.signal ?? []].flat());
    signal.throwIfAborted();
    const { world } = this;
    const onProgress = (event: ProgressEvent) => {
      this.log[PROGRESS_LEVELS[event.type]]({ actor, purpose, target: event.target }, event.text);
      this.#emit("progress", { ...event, at: world.clock.now(), actor, purpose });
      asked.onProgress?.(event);
    };
    const onStepTime: Request["onStepTime"] = ({ target, step, ms }) =>
      this.log.debug({ actor, purpose, target, step, ms }, `${step} took ${ms} ms`);
    const request: Request = { actor, purpose, signal, onProgress, onStepTime };
    const operation = operate(world, request, (op) => work({ ...op, build: (pool) => rebuild(op, pool) }, agreed));
    this.#operations.add(operation);
    return await operation.finally(() => this.#operations.delete(operation));
  }

  /** Runs a background job, and frees what it occupies only once the view shows what it did. */
  send(job: Omit<BackgroundJob, "entries">, asked: Asked): Promise<void> {
    const touched = new Set<string>();
    const onProgress = ({ target }: ProgressEvent) => touched.add(target);
    const show = () =>
      this.#monitor.refresh(touched.union(new Set(job.occupies)), REFRESH_PATIENCE).then(
        (view) => this.#emit("observed", view),
        () => {},
      );
    return this.background.run(job, () =>
      this.operate({ ...asked, onProgress }, job.run).then(show, async (error: unknown) => {
        // Turned away at a lock, it has nothing to show, and whoever holds that lock needs the provider more.
        if (touched.size > 0 || !hasCode(error, "locked")) await show();
        throw error;
      }),
    );
  }

  wake: Controller["wake"] = (instance, why) => this.#waker.wake(instance, why);

  alert(alert: Alert): void {
    this.#alerts.raise(alert);
  }

  /** Takes effect at once, and resolves when no operation uses the world before it any more. */
  async reload(world: World): Promise<void> {
    const earlier = [...this.#operations];
    this.world = { ...world, store: this.world.store };
    this.#monitor.cache.doubt();
    this.#emit("reloaded", this.world);
    await Promise.allSettled(earlier);
  }

  /** Operations are told to stop and waited for, and only then may another controller lead. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#closing.abort();
    this.#monitor[Symbol.dispose]();
    await Promise.allSettled(this.#operations);
    await this.#alerts[Symbol.asyncDispose]();
    await this.leadership[Symbol.asyncDispose]();
  }

  /** A listener's fault must not become the failure of the work that it listens to. */
  #emit<Name extends keyof ControllerEvents>(name: Name, ...args: ControllerEvents[Name]): void {
    const events: EventEmitter = this.events;
    try {
      events.emit(name, ...args);
    } catch (error) {
      this.log.error({ error }, `A listener to ${name} failed.`);
    }
  }
}

/** The working tree may stand in for a release that a pool has already, when their hashes match. It is never a first. */
async function rebuild(op: Operation, pool: Pool): ReturnType<World["build"]> {
  if (poolRelease(await observe(op, [pool.name]), pool.name)) return op.build(pool);
  throw new CreelError("release_missing", `No instance of pool ${pool.name} has a release on record.`, {
    hint: "Run `creel up`. The controller never ships the working tree by itself.",
  });
}
