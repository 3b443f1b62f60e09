import type { Autoscale } from "../config/types.ts";
import type { Signals } from "../openclaw/gateway.ts";
import { MINUTE } from "../support/clock.ts";
import { surgeOn } from "./surge.ts";

/** A pool shrinks only to a count that its load would fill this far, so that the same load cannot grow it again. */
const HEADROOM = 0.75;
/** Fewer turns than this say nothing about how well they go. */
const FEWEST_OUTCOMES = 5;
const FEWEST_IN_A_BURST = 10;
const BURSTS_A_MINUTE = 6;

type Load = Signals["lastMinute"];

/** What a pool's load asks for, before any bound. */
export interface Demand {
  /** Above the awake count only when every threshold that is on is passed. */
  needs: number;
  /** The fewest instances that would carry the load with room to spare. */
  fits: number;
  turnsPerMinute: number;
  responseTimeMs: number | undefined;
  /** Set when `responseTimeMs` is how long turns have been running without an answer. */
  unanswered?: boolean;
}

/** `signals` may cover only some of the `awake` instances. The load is then understated, which is safe to grow on. */
export function demandOn(signals: readonly Signals[], awake: number, settings: Autoscale): Demand {
  const { messagesPerMinute, responseTime } = settings;
  const minute = signals.map(({ lastMinute }) => lastMinute);
  const burst = signals.map(({ lastTenSeconds }) => lastTenSeconds);
  const busy = signals.some(({ inFlight }) => inFlight > 0);

  if (messagesPerMinute === "off") {
    const seen = { turnsPerMinute: rateOf(minute), responseTimeMs: meanOf(minute, "responseTimeMs") };
    if (seen.responseTimeMs === undefined || responseTime === "off") {
      return { ...seen, needs: 0, fits: busy || seen.turnsPerMinute > 0 ? awake : 0 };
    }
    // More instances than simultaneous turns cannot make an answer come sooner, however slow the model is.
    const simultaneous = (seen.turnsPerMinute * seen.responseTimeMs) / MINUTE;
    const wanted = Math.min((signals.length * seen.responseTimeMs) / responseTime, simultaneous);
    const needs = outcomesOf(minute) < FEWEST_OUTCOMES ? 0 : Math.ceil(wanted);
    // Response time does not say how much room is left, so the pool feels its way down one instance at a time.
    return { ...seen, needs, fits: Math.max(Math.ceil(wanted / HEADROOM), awake - 1, 1) };
  }

  // Where surges are seen, ten seconds can afford to be stricter. That makes up for any surge that is a false alarm.
  const deviations = signals.some(({ slices }) => slices) ? 3.5 : 3;
  const rateBeyond = (usual: number) => (isSpike(rateOf(burst), usual, deviations) ? rateOf(burst) : rateOf(minute));
  const surge = surgeOn(signals, awake, settings);
  const measured = rateBeyond(Math.max(rateOf(minute), awake * messagesPerMinute));
  const turnsPerMinute = Math.max(measured, surge?.turnsPerMinute ?? 0);
  const times = [minute, burst].flatMap((loads) => meanOf(loads, "responseTimeMs") ?? []);
  const answeredIn = times.length > 0 ? Math.max(...times) : undefined;
  const answersSlowly = responseTime === "off" || (answeredIn ?? 0) > responseTime;
  const unanswered = !answersSlowly && surge?.runningForMs !== undefined;
  const slow = answersSlowly || unanswered;
  return {
    turnsPerMinute,
    responseTimeMs: unanswered ? surge.runningForMs : answeredIn,
    unanswered,
    needs: slow ? Math.ceil(turnsPerMinute / messagesPerMinute) : 0,
    fits: Math.max(Math.ceil(rateBeyond(rateOf(minute)) / (messagesPerMinute * HEADROOM)), Number(busy)),
  };
}

/** Whether a surge needs more instances, so that the decision should not wait for the next tick. */
export function isSurging(signals: readonly Signals[], awake: number, settings: Autoscale): boolean {
  return surgeOn(signals, awake, settings) !== undefined && demandOn(signals, awake, settings).needs > awake;
}

/** The share of the last minute's turns that failed, if there were enough of them to tell. */
export function errorRateOf(signals: readonly Signals[]): number | undefined {
  const minute = signals.map(({ lastMinute }) => lastMinute);
  return outcomesOf(minute) < FEWEST_OUTCOMES ? undefined : meanOf(minute, "errorRate");
}

/** Ten seconds hold few turns, so they count only when chance cannot explain them. */
function isSpike(rate: number, usual: number, deviations: number): boolean {
  const [seen, expected] = [rate / BURSTS_A_MINUTE, usual / BURSTS_A_MINUTE];
  return seen >= FEWEST_IN_A_BURST && seen > expected + deviations * Math.sqrt(expected);
}

function rateOf(loads: readonly Load[]): number {
  return loads.reduce((sum, { turnsPerMinute = 0 }) => sum + turnsPerMinute, 0);
}

function outcomesOf(loads: readonly Load[]): number {
  return loads.reduce((sum, { outcomes }) => sum + outcomes, 0);
}

/** Weighted by turns, so that one slow answer on a quiet instance does not speak for the pool. */
function meanOf(loads: readonly Load[], key: "responseTimeMs" | "errorRate"): number | undefined {
  const known = loads.filter((load) => load[key] !== undefined);
  const weight = outcomesOf(known);
  return weight > 0 ? known.reduce((sum, load) => sum + (load[key] ?? 0) * load.outcomes, 0) / weight : undefined;
}
