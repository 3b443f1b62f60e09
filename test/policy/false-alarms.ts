import { decideAutoscale } from "../../src/policy/autoscale.ts";
import { isSurging } from "../../src/policy/demand.ts";
import { isRising } from "../../src/policy/surge.ts";
import { MINUTE, SECOND } from "../../src/support/clock.ts";
import { randomTraffic } from "../support/traffic.ts";

export const DEFAULTS = {
  min: 1,
  max: 10,
  messagesPerMinute: 100,
  responseTime: 2000,
  stableFor: 5 * MINUTE,
  cooldown: MINUTE,
};
const TICK = 5 * SECOND;

/** Loads that need no more instances: under capacity and slow, over it and quick, or under it and in batches. */
export const STEADY_LOADS = [
  { awake: 1, rate: 50, ms: 3000 },
  { awake: 1, rate: 80, ms: 3000 },
  { awake: 1, rate: 95, ms: 3000 },
  { awake: 3, rate: 85, ms: 3000 },
  { awake: 1, rate: 130, ms: 1700 },
  { awake: 1, rate: 60, ms: 3000, batch: 5 },
  { awake: 1, rate: 60, ms: 3000, batch: 10 },
  { awake: 1, rate: 30, ms: 3000, batch: 25 },
];

/**
 * How often each rule would grow a pool under one steady load, with the default settings. `ticks` is `decideBefore` at
 * every tick, on signals without slices. `surges` is today's rule, which also looks for a surge as the controller does:
 * every second, and ten times a second while the load rises.
 */
export function falseAlarms({ awake, rate, ms, batch }, { seed, lasts, decideBefore = decideAutoscale }) {
  const gateways = Array.from({ length: awake }, (_, n) =>
    randomTraffic({ seed: seed + n, rateAt: () => rate, msAt: () => ms, batch }),
  );
  const [ticks, surges] = [alarmCounter(decideBefore), alarmCounter(decideAutoscale)];
  for (let now = MINUTE; now < lasts; ) {
    const signals = gateways.map((read) => read(now));
    const isTick = now % TICK === 0;
    if (isTick)
      ticks.look(
        now,
        signals.map(({ slices: _, ...rest }) => rest),
      );
    if (isTick || isSurging(signals, awake, DEFAULTS)) surges.look(now, signals);
    now += isRising(signals, awake, DEFAULTS) ? SECOND / 10 : SECOND - (now % SECOND);
  }
  return { ticks: ticks.alarms, surges: surges.alarms };
}

/** The pool keeps its count, so each decision to grow is one alarm and starts the cooldown. */
function alarmCounter(decide) {
  let memory = {};
  return {
    alarms: 0,
    look(now, signals) {
      const awake = signals.map((each, n) => ({ name: `web-${n}`, signals: each }));
      const decision = decide({ now, settings: DEFAULTS, awake, changing: false, affordable: 10, memory });
      memory = decision.memory;
      if (decision.action === "grow") this.alarms++;
    },
  };
}
