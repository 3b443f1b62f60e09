import { expect, test } from "vitest";
import { Watch } from "../../../src/providers/watch.ts";
import { MINUTE, SECOND } from "../../../src/support/clock.ts";
import { CreelError } from "../../../src/support/errors.ts";
import { EPOCH, SimClock } from "../../support/sim-clock.ts";

const patient = { signal: new AbortController().signal, timeout: 10 * MINUTE };

/** By default, each list holds the second at which it was made. */
function watching(answer = (second) => [second]) {
  const clock = new SimClock();
  const seconds = [];
  const list = async () => answer(seconds[seconds.push((clock.now() - EPOCH) / SECOND) - 1]);
  return { clock, seconds, watch: new Watch({ clock, list }) };
}

test("serves a hundred waiters with one poll that starts quickly, backs off and ends with them", async () => {
  const { watch, seconds, clock } = watching();
  await Promise.all(Array.from({ length: 100 }, () => watch.until(patient, ([second]) => second >= 180)));
  await clock.sleep(MINUTE);
  expect(seconds.slice(0, 3)).toEqual([0, 1, 2]);
  expect(seconds.length).toBeLessThan(35);
  expect(seconds.at(-1) - seconds.at(-2)).toBeCloseTo(10);
  expect(seconds.at(-1)).toBeLessThan(190);
});

test("quickens for a newcomer, who sees no list from before its time", async () => {
  const { watch, clock } = watching();
  const first = watch.until(patient, ([second]) => second >= 180);
  await clock.sleep(100 * SECOND);
  const seen = await watch.until(patient, ([second]) => second);
  expect(seen).toBeGreaterThanOrEqual(100);
  expect(seen).toBeLessThanOrEqual(101);
  await first;
});

test("polls a list of ten pages a tenth as often", async () => {
  const { watch, seconds } = watching((second) => Array(1000).fill(second));
  await watch.until(patient, ([second]) => second >= 20);
  expect(seconds).toEqual([0, 10, 20]);
});

test("ends one wait at its abort, error or timeout, and not the others", async () => {
  const { watch, clock } = watching();
  const stop = new AbortController();
  clock.sleep(SECOND).then(() => stop.abort(new Error("enough")));
  const outcomes = await Promise.allSettled([
    watch.until({ ...patient, signal: stop.signal }, () => false),
    watch.until(patient, () => JSON.parse("{")),
    watch.until({ ...patient, timeout: 5 * SECOND }, () => false),
    watch.until(patient, ([second]) => second > 30),
  ]);
  expect(outcomes.map(({ reason, value }) => reason?.name ?? value)).toEqual(["Error", "SyntaxError", undefined, true]);
});

test("rides out an outage, but not a revoked key", async () => {
  const failing = (code) => (second) =>
    second < 90 ? Promise.reject(new CreelError(code, "No.", { hint: "" })) : [second];
  expect(await watching(failing("circuit_open")).watch.until(patient, () => true)).toBe(true);
  const revoked = watching(failing("unauthorized")).watch.until(patient, () => true);
  await expect(revoked).rejects.toMatchObject({ code: "unauthorized" });
});
