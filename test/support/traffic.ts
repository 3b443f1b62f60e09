import { Meter } from "../../src/plugin/meter.ts";
import { MINUTE } from "../../src/support/clock.ts";

/** Numbers from 0 to 1 that a seed decides (mulberry32). */
export function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/**
 * The plugin's meter on a gateway that gets turns at random times, `rateAt(time)` a minute on average, `batch` at once.
 * Each takes from half of `msAt(time)` to twice that. Gives a function from a time, never an earlier one, to the signals.
 */
export function randomTraffic({ seed, rateAt, msAt, batch = 1, start = 0 }) {
  const random = seededRandom(seed);
  let [now, turns] = [start, 0];
  const meter = new Meter(() => now);
  const gap = () => (-Math.log(1 - random()) * MINUTE * batch) / rateAt(now);
  let next = now + gap();
  const running = [];

  function arrive() {
    now = next;
    next += gap();
    for (let n = 0; n < batch; n++) {
      const turn = { id: String(turns++), endsAt: now + msAt(now) * 2 ** (2 * random() - 1) };
      meter.attempt(turn.id, true);
      running.splice(running.findLastIndex(({ endsAt }) => endsAt <= turn.endsAt) + 1, 0, turn);
    }
  }

  return (time) => {
    while (Math.min(next, running[0]?.endsAt ?? Infinity) <= time) {
      if (next <= (running[0]?.endsAt ?? Infinity)) arrive();
      else {
        const { id, endsAt } = running.shift();
        now = endsAt;
        meter.end(id, true, "answered");
      }
    }
    now = time;
    return meter.read();
  };
}
