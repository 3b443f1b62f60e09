import fc from "fast-check";
import { expect, test } from "vitest";
import { Meter } from "../../src/plugin/meter.ts";
import { autoscaleMemory, decideAutoscale } from "../../src/policy/autoscale.ts";
import { HOUR, MINUTE, SECOND } from "../../src/support/clock.ts";
import { DEFAULTS as SETTINGS } from "./false-alarms.ts";
import { signals } from "./signals.ts";

const BOOTING = undefined;

/** Each load is one awake instance's. The memory goes through JSON, as it does in the store. */
function decide(loads, { settings = {}, now = HOUR, memory = {}, ...rest } = {}) {
  return decideAutoscale({
    now,
    settings: { ...SETTINGS, ...settings },
    awake: loads.map((load, index) => ({ name: `web-${index + 1}`, signals: load && signals(load) })),
    changing: false,
    affordable: 100,
    memory: autoscaleMemory.parse(JSON.parse(JSON.stringify(memory))),
    ...rest,
  });
}

const grow = (count) => ({ action: "grow", count });
const shrink = (count) => ({ action: "shrink", count });
const hold = (cause) => ({ action: "hold", cause });
const lowSince = (ago, peak = 1, unseen = 5 * SECOND) => ({
  memory: { low: { since: HOUR - ago, until: HOUR - unseen, peak } },
});
const byTime = { settings: { messagesPerMinute: "off" } };
const restarted = { lastMinute: { outcomes: 0 } };

test.each([
  ["busy and slow: straight to the count", [{ rate: 450 }], {}, grow(5)],
  ["busy but quick", [{ rate: 450, ms: 900 }], {}, hold("steady")],
  ["slow but quiet", [{ rate: 50, ms: 9000 }], {}, hold("steady")],
  ["exactly at both thresholds", [{ rate: 100, ms: 2000 }], {}, hold("steady")],
  ["busy and quick, with response time off", [{ rate: 450, ms: 900 }], { settings: { responseTime: "off" } }, grow(5)],
  ["slow, with messages off", [{ rate: 60, ms: 6000 }], byTime, grow(3)],
  ["a slow model with one turn at a time, with messages off", [{ rate: 6, ms: 9000 }], byTime, hold("steady")],
  [
    "quick, with messages off: one at a time",
    Array(3).fill({ rate: 9, ms: 200 }),
    { ...byTime, ...lowSince(HOUR) },
    shrink(2),
  ],
  ["a spike of ten seconds", [{ rate: 130, burst: 600 }], {}, grow(6)],
  ["ten busy seconds that chance explains", [{ rate: 80, burst: 140 }], {}, hold("steady")],
  ["enough are booting", [{ rate: 280 }, BOOTING, BOOTING], {}, hold("no-signals")],
  ["too few are booting", [{ rate: 380 }, BOOTING, BOOTING], {}, grow(4)],
  ["more load than max carries", [{ rate: 5000 }], {}, { ...grow(10), reason: expect.stringContaining("max is 10") }],
  ["at max", [{ rate: 500 }], { settings: { max: 1 } }, hold("max")],
  ["the budget allows some", [{ rate: 500 }], { affordable: 3 }, grow(3)],
  ["the budget allows none", [{ rate: 500 }], { affordable: 1 }, hold("budget")],
  ["a rollout", [{ rate: 500 }], { changing: true }, hold("rollout")],
  ["a model outage with callers retrying", [{ rate: 500, errors: 0.9 }], {}, hold("errors")],
  ["a model outage in a quiet pool", [{ rate: 9, errors: 1 }, {}], lowSince(HOUR), hold("errors")],
  ["one host is silent", [{}, undefined], lowSince(HOUR), hold("no-signals")],
  ["one gateway has just restarted", [{}, restarted], lowSince(HOUR), hold("no-signals")],
  ["quiet for a moment", [{}, {}], {}, hold("settling")],
  ["quiet for the window", [{}, {}, {}], lowSince(5 * MINUTE), shrink(1)],
  ["quiet now, busier within the window", [{}, {}, {}], lowSince(5 * MINUTE, 2), shrink(2)],
  ["quiet before and after a gap", [{}, {}], lowSince(HOUR, 1, 50 * MINUTE), hold("settling")],
  ["would fit one, but only just", [{ rate: 45 }, { rate: 45 }], lowSince(HOUR), hold("steady")],
  ["quiet at min", [{}, {}], { settings: { min: 2 }, ...lowSince(HOUR) }, hold("steady")],
  [
    "a long turn keeps the last instance",
    [{ inFlight: 1 }],
    { settings: { min: 0 }, ...lowSince(HOUR) },
    hold("steady"),
  ],
  ["below min", [BOOTING], { settings: { min: 3 } }, grow(3)],
  ["above max", [{ rate: 500 }, {}, {}], { settings: { max: 2 } }, shrink(2)],
  ["within the cooldown", [{ rate: 500 }], { memory: { changedAt: HOUR - 59 * SECOND } }, hold("cooldown")],
  ["after the cooldown", [{ rate: 500 }], { memory: { changedAt: HOUR - MINUTE } }, grow(5)],
  ["scaled in by hand", [{ rate: 500 }], { memory: { awake: 4 } }, hold("cooldown")],
  ["scaled out by hand", [{}, {}, {}], { memory: { awake: 2, ...lowSince(HOUR).memory } }, hold("settling")],
])("%s", (_, loads, given, expected) => {
  expect(decide(loads, given)).toMatchObject(expected);
});

test("a reason gives the figures", () => {
  expect(decide([{ rate: 450 }], { affordable: 3 }).reason).toBe(
    "450 messages a minute answered in 3.0 s need 5 instances, and the budget allows 3",
  );
});

const load = fc.record({
  rate: fc.nat(700),
  burst: fc.nat(2000),
  ms: fc.integer({ min: 100, max: 20_000 }),
  errors: fc.constantFrom(0, 0, 0, 1),
});

test("whatever the load does, the count keeps to min, max, the budget and the cooldown", () => {
  const step = fc.record({ load, silent: fc.boolean(), wait: fc.integer({ min: SECOND, max: 4 * MINUTE }) });
  const property = fc.property(
    fc.array(
      fc.oneof(
        step,
        step.map((busy) => ({ ...busy, load: {} })),
      ),
      { minLength: 30, maxLength: 60 },
    ),
    fc.integer({ min: 2, max: 12 }),
    fc.constantFrom({}, { messagesPerMinute: "off" }, { responseTime: "off" }),
    (steps, affordable, off) => {
      let [count, now, memory, changedAt] = [2, 0, {}, -Infinity];
      for (const { load, silent, wait } of steps) {
        now += wait;
        const loads = Array.from({ length: count }, (_, index) => (silent && index === 0 ? undefined : load));
        const decision = decide(loads, { now, memory, affordable, settings: { min: 2, ...off } });
        memory = decision.memory;
        if (decision.action === "hold") continue;
        expect(now - changedAt).toBeGreaterThanOrEqual(MINUTE);
        expect(decision.count).toBeGreaterThanOrEqual(2);
        expect(decision.count).toBeLessThanOrEqual(Math.min(10, affordable));
        expect(decision.count > count ? "grow" : "shrink").toBe(decision.action);
        expect(silent && decision.action === "shrink").toBe(false);
        [count, changedAt] = [decision.count, now];
      }
    },
  );
  fc.assert(property, { seed: 1 });
});

/** Sends random arrivals through the plugin's own meter, looks every 5 s, and gives the changes of count. */
function simulate({ seed, start, rateAt, lasts }) {
  let [now, count, memory, turn] = [0, start, {}, 0];
  const meter = new Meter(() => now);
  const random = fc.sample(fc.noBias(fc.nat(2 ** 30)), { seed, numRuns: 15_000 });
  const changes = [];
  for (let look = MINUTE, next = 0; look < lasts; look += 5 * SECOND) {
    while (next <= look) {
      now = next;
      next += (-Math.log(1 - random[turn++] / (2 ** 30 + 1)) * MINUTE) / rateAt(now);
      meter.end(String(turn), true, "answered", 3000);
    }
    now = look;
    const decision = decide([meter.read(), ...Array(count - 1).fill({})], { now, memory });
    memory = decision.memory;
    if (decision.action === "hold") continue;
    changes.push({ at: now, action: decision.action });
    count = decision.count;
  }
  return changes;
}

test("steady random load never makes a pool grow again after it shrank", () => {
  const seeded = fc.record({
    seed: fc.nat(),
    start: fc.integer({ min: 1, max: 6 }),
    rate: fc.integer({ min: 40, max: 220 }),
  });
  const property = fc.property(fc.noBias(seeded), ({ rate, ...rest }) => {
    const actions = simulate({ ...rest, rateAt: () => rate, lasts: HOUR }).map(({ action }) => action);
    expect(actions.join(" ")).not.toContain("shrink grow");
  });
  fc.assert(property, { seed: 1, numRuns: 15 });
});

test("a spike leads to a decision within ten seconds", () => {
  const property = fc.property(fc.nat(), fc.integer({ min: 400, max: 2000 }), (seed, rate) => {
    const rateAt = (now) => (now < 3 * MINUTE ? 60 : rate);
    const [first] = simulate({ seed, start: 1, rateAt, lasts: 3 * MINUTE + 11 * SECOND });
    expect(first).toMatchObject({ action: "grow" });
    expect(first.at).toBeGreaterThan(3 * MINUTE);
  });
  fc.assert(property, { seed: 1, numRuns: 15 });
});
