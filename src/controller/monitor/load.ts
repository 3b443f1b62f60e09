import { type InstanceState, isAwake, isRunning } from "../../model/instance.ts";
import type { Signals } from "../../openclaw/gateway.ts";
import type { Load } from "../../plugin/protocol.ts";
import { DAY, MINUTE } from "../../support/clock.ts";
import type { PoolLoad } from "../controller.ts";

/** A pool's load over the last minute. Its response time and error rate weigh each instance by its turns. */
export function poolLoad(
  members: readonly InstanceState[],
  signals: ReadonlyMap<string, Signals>,
  at: number,
): PoolLoad {
  const loads = members.flatMap(({ name }) => signals.get(name)?.lastMinute ?? []);
  const rates = loads.flatMap(({ turnsPerMinute }) => turnsPerMinute ?? []);
  return {
    at,
    awake: members.filter(isAwake).length,
    ready: members.filter((member) => isRunning(member) && member.readiness.ready).length,
    turnsPerMinute: rates.length > 0 ? sum(rates) : undefined,
    responseTimeMs: mean(loads, "responseTimeMs"),
    errorRate: mean(loads, "errorRate"),
  };
}

/** Adds a point a minute, and drops those over a day old. */
export function extend(series: readonly PoolLoad[], load: PoolLoad): readonly PoolLoad[] {
  const minute = (at: number) => Math.floor(at / MINUTE);
  if (minute(series.at(-1)?.at ?? -Infinity) === minute(load.at)) return series;
  const recent = series.findIndex(({ at }) => load.at - at < DAY);
  return recent < 0 ? [load] : series.slice(recent).concat(load);
}

function mean(loads: readonly Load[], figure: "responseTimeMs" | "errorRate"): number | undefined {
  const known = loads.filter((load) => load[figure] !== undefined);
  const turns = sum(known.map(({ outcomes }) => outcomes));
  return turns > 0 ? sum(known.map((load) => (load[figure] ?? 0) * load.outcomes)) / turns : undefined;
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, next) => total + next, 0);
}
