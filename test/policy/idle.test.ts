import fc from "fast-check";
import { expect, test } from "vitest";
import { decideIdle } from "../../src/policy/idle.ts";
import { HOUR, MINUTE } from "../../src/support/clock.ts";
import { signals } from "./signals.ts";

// 03:00 in Berlin.
const NOW = Date.parse("2026-01-05T02:00:00Z");

function decide(instances, { idle = {}, autoscale = undefined } = {}) {
  const deploy = { drainTimeout: 5 * MINUTE, startTimeout: 5 * MINUTE };
  return decideIdle({
    now: NOW,
    timezone: "Europe/Berlin",
    pool: { idle: idle && { after: 2 * HOUR, action: "stop", ...idle }, autoscale, deploy },
    instances: instances.map((instance, index) => ({ name: `web-${index + 1}`, ...instance })),
  });
}

const awake = (given) => ({ state: "awake", changing: false, signals: signals(given) });
const IDLE = awake({ idleForMs: 2 * HOUR });
const DUE = { state: "hibernated", wakeAt: NOW };
const hold = (cause) => ({ action: "hold", cause });

test.each([
  ["idle long enough", IDLE, {}, { action: "sleep", how: "stop", wakeAt: undefined }],
  ["not quite", awake({ idleForMs: 2 * HOUR - 1 }), {}, hold("active")],
  ["a running turn", awake({ idleForMs: 3 * HOUR, inFlight: 1 }), {}, hold("active")],
  ["a fresh process with no activity", awake({ idleForMs: undefined, countingForMs: MINUTE }), {}, hold("active")],
  ["an old process with no activity", awake({ idleForMs: undefined }), {}, { action: "sleep" }],
  ["no signals", { state: "awake", changing: false }, {}, hold("no-signals")],
  ["in a rollout", { ...IDLE, changing: true }, {}, hold("changing")],
  ["a pool without idle", IDLE, null, hold("off")],
  ["wakeAt is on the fleet's clock", IDLE, { wakeAt: "0 8 * * 1-5" }, { action: "sleep", wakeAt: NOW + 5 * HOUR }],
  ["wakeAt is minutes away", IDLE, { wakeAt: "10 3 * * *" }, hold("due-soon")],
  ["due to wake", DUE, {}, { action: "wake" }],
  ["due to wake, in a pool without idle", DUE, null, { action: "wake" }],
  ["not yet due", { ...DUE, wakeAt: NOW + 1 }, { action: "hibernate" }, hold("asleep")],
  ["stopped, as its pool wants", { state: "asleep" }, {}, hold("asleep")],
  [
    "stopped halfway to hibernation",
    { state: "asleep" },
    { action: "hibernate" },
    { action: "sleep", how: "hibernate" },
  ],
  ["halfway, and due soon", { state: "asleep", wakeAt: NOW + MINUTE }, { action: "hibernate" }, hold("asleep")],
  ["falling asleep", { state: "waking" }, {}, hold("changing")],
])("%s", (_, instance, idle, expected) => {
  expect(decide([instance], { idle })).toMatchObject([{ target: "web-1", ...expected }]);
});

test("an autoscaled pool keeps its first instances awake", () => {
  const decisions = decide([IDLE, IDLE, IDLE], { autoscale: { min: 2, max: 5 } });
  expect(decisions).toMatchObject([hold("min"), hold("min"), { target: "web-3", action: "sleep" }]);
});

test("no mix of instances takes a pool out of its bounds, or puts a busy one to sleep", () => {
  const busy = awake({ inFlight: 1 });
  const instances = fc.array(fc.constantFrom(IDLE, busy, DUE, { state: "asleep" }), { maxLength: 9 });
  const property = fc.property(instances, fc.nat(3), fc.nat(3), (pool, min, more) => {
    const actions = decide(pool, { autoscale: { min, max: min + more } }).map(({ action }) => action);
    const before = pool.filter(({ state }) => state === "awake").length;
    const those = (wanted) => pool.filter((_, index) => actions[index] === wanted);
    expect(those("sleep").filter((instance) => instance !== IDLE)).toEqual([]);
    expect(before - those("sleep").length).toBeGreaterThanOrEqual(Math.min(before, min));
    expect(before + those("wake").length).toBeLessThanOrEqual(Math.max(before, min + more));
  });
  fc.assert(property, { seed: 1 });
});
