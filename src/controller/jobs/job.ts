import type { AuditEntry, Operation } from "../../context/operation.ts";
import type { World } from "../../context/world.ts";
import type { Consent } from "../../plan/step.ts";
import type { Catalog } from "../../providers/provider.ts";
import type { Alert, View } from "../controller.ts";
import type { SavedState } from "../saved-state.ts";

/** A decision to do nothing. Its `cause` stays the same while the figures in its reason move. */
export interface Hold {
  target: string;
  cause: string;
  reason: string;
}

/** Work that goes on in the background. It rests on a view, so it looks again under locks before it changes anything. */
export interface BackgroundJob {
  /** Names it from one tick to the next, so that it is not started twice and its failures are counted. */
  key: string;
  entries: AuditEntry[];
  /** What follows "Could not" when it fails. By default, its entries' action and targets. */
  goal?: string | undefined;
  /** Instances, and pools as `poolKey` names them, that no other background job may have meanwhile. */
  occupies: string[];
  /** How far the pause after each further failure may grow. */
  longestPause: number;
  /** Set when it asks nothing of the provider, and so may start while that is down. */
  offline?: boolean;
  run(op: Operation, consent: Consent): Promise<unknown>;
}

/** One job's turn: what it decides from, and where its decisions go. */
export interface Round {
  readonly world: World;
  readonly view: View;
  readonly catalog: Catalog;
  readonly memory: SavedState;
  readonly dryRun: boolean;
  /** Whether a background job has this key, or occupies it. */
  taken(key: string): boolean;
  hold(hold: Hold): void;
  /** A hold that needs a person. */
  alert(hold: Hold, options?: Pick<Alert, "urgent">): void;
  /** Tells people of something that is being done. */
  announce(entry: AuditEntry): void;
  /** Says whether it was started, or in a dry run would have been. */
  start(work: BackgroundJob): boolean;
}

export type Job = (round: Round) => Promise<void>;

export function poolKey(pool: string): string {
  return `pool:${pool}`;
}

/** What the planner needs to judge a spec on the round's view. */
export function planInputOf({ world: { config, provider }, view, catalog }: Round) {
  return { config, observation: view.observation, now: view.at, catalog, defaults: provider.lifecycle?.defaults };
}
