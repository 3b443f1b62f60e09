import type { Autoscale } from "../config/types.ts";
import type { Signals } from "../openclaw/gateway.ts";
import { SLICE_MS, type Slice } from "../plugin/protocol.ts";
import { MINUTE } from "../support/clock.ts";

/** A surge is judged on this many of the newest slices. */
const SLICES = 5;
/** A steady random load gives a count of surprise `s` at fewer than one look in e^s: here, one in 24 million. */
const SURPRISE_OF_SURGE = 17;
const SURPRISE_OF_RISE = 2.5;
const FEWEST_TURNS = 10;
const FEWEST_OVERDUE = 3;

/** Load that has jumped within the last seconds. */
export interface Surge {
  turnsPerMinute: number;
  /** Set when its turns run past `responseTime`: how long they have been running at least. */
  runningForMs: number | undefined;
}

/** Whether the load on these instances may be the start of a surge, and is worth watching closely. */
export function isRising(signals: readonly Signals[], awake: number, settings: Autoscale): boolean {
  return surprise(sum(newestCounts(signals)), usualCount(signals, awake, settings)) >= SURPRISE_OF_RISE;
}

/** A surge is far above both the last minute's load and what the `awake` instances may carry. */
export function surgeOn(signals: readonly Signals[], awake: number, settings: Autoscale): Surge | undefined {
  const counts = newestCounts(signals);
  const median = counts.toSorted((a, b) => a - b)[Math.floor(SLICES / 2)] ?? 0;
  // A batch that arrives at one moment fills one slice or two, and is no lasting load.
  const seen = Math.min(sum(counts), SLICES * (median + 1));
  if (surprise(seen, usualCount(signals, awake, settings)) < SURPRISE_OF_SURGE) return undefined;
  return { turnsPerMinute: (seen * MINUTE) / (SLICES * SLICE_MS), runningForMs: overdueFor(signals, settings) };
}

/** Looks at the turns that have just passed `responseTime`, so that it need not wait for their answers. */
function overdueFor(signals: readonly Signals[], { responseTime }: Autoscale): number | undefined {
  if (responseTime === "off") return undefined;
  const first = Math.ceil(responseTime / SLICE_MS);
  const total = (key: keyof Slice) => countIn(signals, first, key) + countIn(signals, first + 1, key);
  const running = total("running");
  return running >= FEWEST_OVERDUE && running > total("began") / 2 ? first * SLICE_MS : undefined;
}

function usualCount(signals: readonly Signals[], awake: number, { messagesPerMinute }: Autoscale): number {
  const capacity = messagesPerMinute === "off" ? Infinity : awake * messagesPerMinute;
  const rate = sum(signals.map(({ lastMinute }) => lastMinute.turnsPerMinute ?? 0));
  return (Math.max(rate, capacity) * SLICES * SLICE_MS) / MINUTE;
}

/** The exponent of the Chernoff bound on a Poisson count. Standard deviations overrate counts as small as these. */
function surprise(seen: number, expected: number): number {
  return seen >= FEWEST_TURNS && seen > expected ? seen * Math.log(seen / expected) - (seen - expected) : 0;
}

function newestCounts(signals: readonly Signals[]): number[] {
  return Array.from({ length: SLICES }, (_, slice) => countIn(signals, slice, "began"));
}

function countIn(signals: readonly Signals[], slice: number, key: keyof Slice): number {
  return signals.reduce((total, { slices }) => total + (slices?.[slice]?.[key] ?? 0), 0);
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, next) => total + next, 0);
}
