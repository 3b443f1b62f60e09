import type { Store } from "../../store/store.ts";
import { type Clock, HOUR } from "../../support/clock.ts";
import { count } from "../../support/words.ts";

const WINDOW = HOUR;
const APART_EACH = 20;
const APART_IN_ALL = 200;

type Entry = Omit<Parameters<Store["record"]>[0], "at" | "action">;

interface Tally {
  apart: number;
  more: number;
  id?: number;
  latest?: Entry;
  writing?: Promise<void> | undefined;
}

/** Puts requests into the history. Those that change nothing have a quota, so that a flood pushes out no real change. */
export class Audit {
  readonly #store: Store;
  readonly #clock: Clock;
  #window = { until: 0, apart: 0, tallies: new Map<string, Tally>() };

  constructor({ store, clock }: { store: Store; clock: Clock }) {
    this.#store = store;
    this.#clock = clock;
  }

  record(entry: Entry): Promise<number> {
    return this.#store.record({ ...entry, at: this.#clock.now(), action: "request" });
  }

  /** Past the quota, a caller's requests with one outcome are counted in one entry an hour. */
  async recordFruitless(entry: Entry): Promise<void> {
    const now = this.#clock.now();
    if (now >= this.#window.until) this.#window = { until: now + WINDOW, apart: 0, tallies: new Map() };
    const window = this.#window;
    const key = `${entry.actor} ${entry.outcome}`;
    const tally = window.tallies.get(key) ?? { apart: 0, more: 0 };
    window.tallies.set(key, tally);
    if (tally.apart < APART_EACH && window.apart < APART_IN_ALL) {
      tally.apart++;
      window.apart++;
      await this.record(entry);
      return;
    }
    tally.more++;
    tally.latest = entry;
    tally.writing ??= this.#write(tally, entry);
    await tally.writing;
  }

  /** Requests that come during a write share the next one. */
  async #write(tally: Tally, { actor, outcome }: Entry): Promise<void> {
    try {
      tally.id ??= await this.record({ actor, outcome, target: actor, reason: "too many requests to list" });
      for (let written = 0; written < tally.more; ) {
        written = tally.more;
        const { reason, detail } = tally.latest ?? {};
        const text = `${count(written, "more request")}, the last: ${reason}: ${detail}`;
        await this.#store.finish(tally.id, { at: this.#clock.now(), outcome, detail: text });
      }
    } finally {
      tally.writing = undefined;
    }
  }
}
