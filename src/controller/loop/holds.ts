import type { Logger } from "pino";
import { z } from "zod";
import type { World } from "../../context/world.ts";
import { MINUTE } from "../../support/clock.ts";
import { count, list } from "../../support/words.ts";
import type { Hold } from "../jobs/job.ts";
import type { SavedState } from "../saved-state.ts";

/** A load that hovers at a threshold changes its hold at every tick. */
const NOT_AGAIN_FOR = 10 * MINUTE;
/** More targets than this that come to one hold in one tick share an entry. */
const MOST_APART = 10;

const causes = z.record(z.string(), z.string());

interface Parts {
  world(): World;
  memory: SavedState;
  log: Logger;
  actor: string;
  dryRun: boolean;
}

/** Puts a decision to do nothing into the history when its cause is new, so that years of ticks fit in the store. */
export class Holds {
  readonly #parts: Parts;
  /** By job, each target's cause at the last round. */
  readonly #standing = new Map<string, Map<string, string>>();
  /** When each was recorded, oldest first. */
  readonly #recent = new Map<string, number>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Takes all the holds of one round of a job. */
  async settle(job: string, holds: readonly Hold[]): Promise<void> {
    const { memory } = this.#parts;
    const key = `holds:${job}`;
    const before = this.#standing.get(job) ?? new Map(Object.entries((await memory.read(key, causes)) ?? {}));
    const now = new Map<string, string>();
    for (const { target, cause } of holds) now.set(target, cause);
    const changed = holds.filter(({ target, cause }) => before.get(target) !== cause);
    await this.record(job, changed);
    const same = now.size === before.size && changed.every(({ target }) => now.get(target) === before.get(target));
    if (!same) await memory.write(key, Object.fromEntries(now));
    this.#standing.set(job, now);
  }

  async record(job: string, holds: readonly Hold[]): Promise<void> {
    const { world, log, actor, dryRun } = this.#parts;
    const { clock, store, config } = world();
    const at = clock.now();
    for (const [key, recordedAt] of this.#recent) {
      if (at - recordedAt < NOT_AGAIN_FOR) break;
      this.#recent.delete(key);
    }
    const keyOf = ({ target, cause }: Hold) => `${job} ${target} ${cause}`;
    const fresh = holds.filter((hold) => !this.#recent.has(keyOf(hold)));
    for (const hold of fresh) this.#recent.set(keyOf(hold), at);
    const entries = [...Map.groupBy(fresh, ({ cause }) => cause).values()].flatMap((alike) =>
      shared(config.name, alike),
    );
    for (const { target, cause, reason } of entries) {
      log.info({ job, target, cause }, reason);
      if (!dryRun) await store.record({ at, actor, action: job, target, reason, outcome: "held" });
    }
  }
}

function shared(fleet: string, alike: readonly Hold[]): readonly Hold[] {
  const [first] = alike;
  if (!first || alike.length <= MOST_APART) return alike;
  const names = list(alike.map(({ target }) => target));
  const reason = `${count(alike.length, "instance")} alike (${names}); for ${first.target}, ${first.reason}`;
  return [{ target: fleet, cause: first.cause, reason }];
}
