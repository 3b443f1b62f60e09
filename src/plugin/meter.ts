import { type Load, type Signals, SLICE_MS, type Slice } from "./protocol.ts";

const MINUTE = 60_000;
const TEN_SECONDS = 10_000;
/** A turn that has given no sign for this long lost its end event, and must not keep the instance awake for ever. */
const LOST_AFTER = 60 * MINUTE;
/** Far more than a gateway can start in the time that a finished turn is kept. */
export const MOST_RUNS = 10_000;

export type Ending = "answered" | "failed" | "cancelled";

interface Run {
  /** Runs that are not activity are remembered too, since their later events do not say what they are. */
  counts: boolean;
  beganAt: number;
  seenAt: number;
  modelFailing: boolean;
  end?: { how: Ending; tookMs: number } | undefined;
}

/** Turns a gateway's events into signals. Events come once for each attempt, so everything is keyed by run id. */
export class Meter {
  readonly #now: () => number;
  readonly #since: number;
  /** In the order in which they were last seen. */
  readonly #runs = new Map<string, Run>();
  #activeAt: number | undefined;

  constructor(now: () => number) {
    this.#now = now;
    this.#since = now();
  }

  /** An attempt starts. That reopens a run which had ended, as when a fallback model takes over. */
  attempt(id: string, counts: boolean): void {
    this.#see(id, counts).end = undefined;
  }

  modelCall(id: string, failed: boolean): void {
    const run = this.#runs.get(id);
    if (run && !run.end) this.#see(id, run.counts).modelFailing = failed;
  }

  /** `counts` matters only for a run that failed before its first attempt. */
  end(id: string, counts: boolean, how: Ending, reportedMs = 0): void {
    const run = this.#see(id, counts);
    // A caller who gives up on a failing model has met an error. One who gives up on a healthy model has not.
    const gaveUp = how === "cancelled" && run.modelFailing;
    run.end = { how: gaveUp ? "failed" : how, tookMs: Math.max(reportedMs, run.seenAt - run.beganAt) };
  }

  read(): Signals {
    const now = this.#now();
    this.#forget(now);
    const runs = [...this.#runs.values()].filter((run) => run.counts);
    const inFlight = runs.filter((run) => !run.end).length;
    const sinceActive = this.#activeAt === undefined ? undefined : now - this.#activeAt;
    return {
      countingForMs: now - this.#since,
      inFlight,
      idleForMs: inFlight > 0 ? 0 : sinceActive,
      lastMinute: this.#load(runs, now, MINUTE),
      lastTenSeconds: this.#load(runs, now, TEN_SECONDS),
      slices: slicesOf(runs, now),
    };
  }

  #load(runs: Run[], now: number, span: number): Load {
    const from = now - span;
    const began = runs.filter((run) => run.beganAt > from).length;
    const ends = runs.flatMap((run) => (run.end && run.seenAt > from ? [run.end] : []));
    const times = ends.filter(({ how }) => how === "answered").map(({ tookMs }) => tookMs);
    const retrying = runs.filter((run) => !run.end && run.modelFailing).length;
    const failed = ends.filter(({ how }) => how === "failed").length + retrying;
    const outcomes = times.length + failed;
    return {
      turnsPerMinute: from >= this.#since ? (began * MINUTE) / span : undefined,
      responseTimeMs: times.sort((a, b) => a - b)[Math.floor(times.length / 2)],
      errorRate: outcomes > 0 ? failed / outcomes : undefined,
      outcomes,
    };
  }

  #see(id: string, counts: boolean): Run {
    const now = this.#now();
    const run = this.#runs.get(id) ?? { counts, beganAt: now, seenAt: now, modelFailing: false };
    run.seenAt = now;
    if (run.counts) this.#activeAt = now;
    this.#runs.delete(id);
    this.#runs.set(id, run);
    this.#forget(now);
    return run;
  }

  #forget(now: number): void {
    for (const [id, run] of this.#runs) {
      const [age, crowded] = [now - run.seenAt, this.#runs.size > MOST_RUNS];
      if (age <= MINUTE && !crowded) return;
      if (crowded || run.end || age > LOST_AFTER) this.#runs.delete(id);
    }
  }
}

function slicesOf(runs: Run[], now: number): Slice[] {
  const recent = runs.filter(({ beganAt }) => now - beganAt < TEN_SECONDS);
  const slices: (Slice | undefined)[] = [];
  for (const { beganAt, end } of recent) {
    const index = Math.floor((now - beganAt) / SLICE_MS);
    const { began = 0, running = 0 } = slices[index] ?? {};
    slices[index] = { began: began + 1, running: end ? running : running + 1 };
  }
  return Array.from(slices, (slice) => slice ?? { began: 0, running: 0 });
}
