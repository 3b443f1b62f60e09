import { expect, test } from "vitest";
import { demandOn, isSurging } from "../../src/policy/demand.ts";
import { HOUR, MINUTE, SECOND } from "../../src/support/clock.ts";
import { randomTraffic } from "../support/traffic.ts";
import { DEFAULTS, falseAlarms, STEADY_LOADS } from "./false-alarms.ts";
import { signals } from "./signals.ts";

/** Signals with so many turns in each slice, newest first. Those in the first `running` slices have no answer yet. */
const sliced = (counts, { running = counts.length, ...load } = {}) =>
  signals({ ...load, slices: counts.map((began, index) => ({ began, running: index < running ? began : 0 })) });
const SURGE = [5, 5, 5, 5, 5];

test.each([
  ["ten a second, with no answer after two seconds", [sliced(SURGE)], {}, 6],
  ["the same, a moment too early to call it slow", [sliced([6, 6, 6, 6, 2])], {}, 0],
  ["the same, answered in a second", [sliced(SURGE, { running: 2 })], {}, 0],
  ["the same, with response time off", [sliced(SURGE, { running: 2 })], { responseTime: "off" }, 6],
  ["the same, with messages off", [sliced(SURGE)], { messagesPerMinute: "off" }, 0],
  ["the same, where five seconds are allowed", [sliced(SURGE)], { responseTime: 5000 }, 0],
  ["the same, where that is the usual load", [sliced(SURGE, { rate: 600, ms: 900 })], {}, 0],
  ["the same, on one of three instances", [sliced(SURGE), sliced([]), sliced([])], {}, 0],
  ["the same, on each of two instances", [sliced(SURGE), sliced(SURGE)], {}, 12],
  ["eight a second, which chance could explain", [sliced([4, 4, 4, 4, 4])], {}, 0],
  ["one batch across two slices", [sliced([1, 0, 1, 13, 13])], {}, 0],
])("%s", (_, heard, settings, needs) => {
  expect(demandOn(heard, heard.length, { ...DEFAULTS, ...settings }).needs).toBe(needs);
  expect(isSurging(heard, heard.length, { ...DEFAULTS, ...settings })).toBe(needs > 0);
});

test("most random spikes to ten a second are surges within three seconds", () => {
  const times = Array.from({ length: 100 }, (_, seed) => {
    const read = randomTraffic({
      seed,
      rateAt: (time) => (time < MINUTE ? 60 : 600),
      msAt: (time) => (time < MINUTE ? 800 : 6000),
    });
    let began = MINUTE;
    // The load's rate changes at its next arrival.
    while (!read(began).slices[0]?.began) began += 100;
    let after = 0;
    while (after < 10 * SECOND && !isSurging([read(began + after)], 1, DEFAULTS)) after += 100;
    return after;
  });
  expect(times.filter((ms) => ms <= 3 * SECOND).length).toBeGreaterThanOrEqual(75);
});

test("looking for surges adds no false alarm on steady random load", () => {
  const counts = STEADY_LOADS.map((load) => falseAlarms(load, { seed: 7, lasts: HOUR / 2 }));
  for (const { ticks, surges } of counts) expect(surges).toBeLessThanOrEqual(ticks);
  expect(counts.some(({ ticks }) => ticks > 0)).toBe(true);
});
