import type { Consent } from "../../fleet/change.ts";
import type { Catalog } from "../../providers/provider.ts";
import type { Deed, Operation } from "../../rollout/operation.ts";
import type { World } from "../../rollout/world.ts";
import type { View } from "../controller.ts";
import type { Memory } from "../memory.ts";

/** A decision to do nothing. Its `cause` stays the same while the figures in its reason move. */
export interface Hold {
  target: string;
  cause: string;
  reason: string;
}

/** Work that goes on in the background. It rests on a view, so it looks again under locks before it changes anything. */
export interface Errand {
  /** Names it from one tick to the next, so that it is not started twice and its failures are counted. */
  key: string;
  deeds: Deed[];
  /** Instances, and pools as `poolKey` names them, that no other errand may have meanwhile. */
  occupies: string[];
  /** How far the pause after each further failure may grow. */
  longestPause: number;
  run(op: Operation, consent: Consent): Promise<unknown>;
}

/** One job's turn: what it decides from, and where its decisions go. */
export interface Round {
  readonly world: World;
  readonly view: View;
  readonly catalog: Catalog;
  readonly memory: Memory;
  readonly dryRun: boolean;
  /** Whether an errand has this key, or occupies it. */
  taken(key: string): boolean;
  hold(hold: Hold): void;
  /** A hold that needs a person. */
  alert(hold: Hold): void;
  /** Tells people of something that is being done. */
  announce(deed: Deed): void;
  /** Says whether it was started, or in a dry run would have been. */
  start(errand: Errand): boolean;
}

export type Job = (round: Round) => Promise<void>;

export function poolKey(pool: string): string {
  return `pool:${pool}`;
}
