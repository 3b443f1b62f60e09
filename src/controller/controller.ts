import type { EventEmitter } from "node:events";
import type { Logger } from "pino";
import type { Operation, ProgressEvent, Request } from "../context/operation.ts";
import type { World } from "../context/world.ts";
import type { Observation } from "../model/observation.ts";
import type { FleetStatus } from "../observe/status.ts";
import type { Signals } from "../openclaw/gateway.ts";
import type { Consent } from "../plan/step.ts";
import type { HistoryEntry } from "../store/store.ts";
import type { HeardUsage } from "./monitor/usage-watch.ts";

/** A pool's load at one moment. What is not known is absent, never zero. */
export interface PoolLoad {
  at: number;
  /** Instances that are neither asleep nor stopped, those still booting included. */
  awake: number;
  /** Instances whose gateway is ready. */
  ready: number;
  /** The sum over its instances. */
  turnsPerMinute?: number | undefined;
  responseTimeMs?: number | undefined;
  errorRate?: number | undefined;
}

/** What the controller last saw. It is up to a tick old, so a change starts from an observation under locks and not from this. */
export interface View {
  at: number;
  /** Its hosts' states hold secrets. Show `status` instead. */
  observation: Observation;
  /** What `creel status --json` prints, with the cost and the budget. */
  status: FleetStatus;
  /** By instance. Absent for one that did not answer. */
  signals: ReadonlyMap<string, Signals>;
  /** By instance: what its gateway last said of its model usage. */
  usage: ReadonlyMap<string, HeardUsage>;
  /** By pool. `series` is the last day, a point a minute, oldest first. */
  pools: ReadonlyMap<string, { load: PoolLoad; series: readonly PoolLoad[] }>;
  /** Set while the provider does not answer. Its part of the observation is then from before `since`. */
  outage: { since: number; message: string } | undefined;
}

export interface Alert {
  /** Alerts with one key are one matter, which is not announced again for an hour. */
  key: string;
  level: "info" | "warning" | "error";
  /** Plain text. It is redacted and escaped on its way out. */
  text: string;
  /** It does not wait for the pause between two messages. */
  urgent?: boolean;
  asksApproval?: boolean;
}

export interface ControllerEvents {
  observed: [view: View];
  /** From an operation of this controller. */
  progress: [event: ProgressEvent & { at: number; actor: string; purpose: string }];
  /** This controller wrote a history entry, or ended one. What other processes write is only in the store. */
  recorded: [entry: HistoryEntry];
  reloaded: [world: World];
  leadership: [leads: boolean];
}

/** What the HTTP server, the front doors and the agents' API see of `creel serve`. */
export interface Controller {
  /** It changes on reload, so read it anew for each use. Its store stays the same. */
  readonly world: World;
  /** Only the leader does anything unasked. A dry run never leads. */
  readonly leads: boolean;
  readonly dryRun: boolean;
  /** Undefined until the provider has answered once. */
  readonly view: View | undefined;
  /** Aborts when the controller starts to shut down. */
  readonly signal: AbortSignal;
  readonly log: Logger;
  readonly events: EventEmitter<ControllerEvents>;

  /**
   * Runs one operation, under the same locks as a command, so a follower may too. It aborts at shutdown and, if it
   * began under this controller's leadership, when that ends. In a dry run it throws `dry_run`.
   * `consent` holds a change to the budget together with what this controller's other operations are about to buy.
   */
  operate<T>(
    request: Pick<Request, "actor" | "purpose"> & Partial<Request>,
    work: (op: Operation, consent: Consent) => Promise<T>,
  ): Promise<T>;
  /**
   * Resolves once the instance, or some instance of the pool, serves, and `view` shows it. All who ask meanwhile share
   * one waking, which goes on if they stop waiting. It keeps to the budget, and throws a `CreelError` if it cannot.
   */
  wake(instance: string, why: { actor: string; reason: string }): Promise<void>;
  /** Logs it, and sends it to the webhook and the Telegram chat in the background. */
  alert(alert: Alert): void;
}
