import { describe, expect, test } from "vitest";
import { HttpFailure } from "../../../src/providers/http/handler.ts";
import { slidingWindow, tokenBucket } from "../../../src/providers/http/limits.ts";
import { repeatAll, repeatReads } from "../../../src/providers/http/retry.ts";
import { httpStack } from "../../../src/providers/http/stack.ts";
import { MINUTE, SECOND } from "../../../src/support/clock.ts";
import { EPOCH, SimClock } from "../../support/sim-clock.ts";

const reply = (status = 200, headers = {}) => ({ status, headers, text: "{}" });
const failure = (code, sent) => Promise.reject(new HttpFailure(code, `It was ${code}.`, { hint: "Wait.", sent }));
const times = (n, work) => Promise.all(Array.from({ length: n }, (_, i) => work(i)));

/** `answer(n, request, clock)` gives the reply to the nth attempt, from 1. */
function stack(answer = () => reply(), { limit = slidingWindow("plenty", 1000, MINUTE), ...options } = {}) {
  const clock = new SimClock();
  const seconds = [];
  const notes = [];
  const send = httpStack({
    name: "The API",
    url: "http://127.0.0.1:9",
    clock,
    authorize: () => ({}),
    retry: repeatAll,
    pacing: { limitsFor: () => [limit], remainingHeader: "remaining" },
    random: () => 0,
    notify: (message) => notes.push(message),
    transport: async (request) => answer(seconds.push(Math.floor((clock.now() - EPOCH) / SECOND)), request, clock),
    ...options,
  });
  const call = (method) => (more) => send({ method, path: "/things", signal: new AbortController().signal, ...more });
  return { clock, seconds, notes, get: call("GET"), post: call("POST") };
}

describe("retries", () => {
  test("make five attempts, doubling the wait from a second, and give back the last reply", async () => {
    const { post, seconds } = stack(() => reply(503));
    expect((await post()).status).toBe(503);
    expect(seconds).toEqual([0, 1, 3, 7, 15]);
  });

  test("add jitter", async () => {
    const { post, seconds } = stack(() => reply(503), { random: () => 1 });
    await post();
    expect(seconds).toEqual([0, 1, 4, 10, 22]);
  });

  test.each(["42", new Date(EPOCH + 42 * SECOND).toUTCString()])("honour Retry-After: %s", async (value) => {
    const { post, seconds, notes } = stack((n) => (n === 1 ? reply(429, { "retry-after": value }) : reply()));
    expect((await post()).status).toBe(200);
    expect(seconds).toEqual([0, 42]);
    expect(notes).toEqual(["The API has reached its rate limit; trying again in 42 s."]);
  });

  test("do not sit out a Retry-After of an hour, or endless refusals", async () => {
    const hour = stack(() => reply(429, { "retry-after": "3600" }));
    expect((await hour.post()).status).toBe(429);
    expect(hour.seconds).toEqual([0]);
    const endless = stack(() => reply(429));
    expect((await endless.post()).status).toBe(429);
    expect(endless.seconds).toHaveLength(20);
  });

  test.each([
    ["a 502", () => reply(502), 1],
    ["a timeout", () => failure("timeout", true), 1],
    ["a refused connection", () => failure("unreachable", false), 2],
    ["a 429", () => reply(429), 2],
  ])("without idempotency keys, repeat a write after %s only if it cannot have acted", async (_, first, attempts) => {
    const { post, seconds } = stack((n) => (n === 1 ? first() : reply()), { retry: repeatReads });
    await post().catch(() => {});
    expect(seconds).toHaveLength(attempts);
  });

  test("report an outcome as unknown if any attempt may have arrived", async () => {
    const { post } = stack((n) => (n === 1 ? failure("timeout", true) : failure("unreachable", false)));
    await expect(post()).rejects.toMatchObject({ code: "unreachable", sent: true, hint: "Wait." });
  });

  test("stop at an abort", async () => {
    const stop = new AbortController();
    const { post, seconds, clock } = stack(() => reply(503));
    clock.sleep(2 * SECOND).then(() => stop.abort(new Error("enough")));
    await expect(post({ signal: stop.signal })).rejects.toThrow("enough");
    expect(seconds).toEqual([0, 1]);
  });
});

describe("the breaker", () => {
  const once = { retry: () => false };

  test("opens after five failures in a row, and lets one probe through each minute", async () => {
    let status = 500;
    const { post, seconds, clock } = stack(() => reply(status), once);
    for (let i = 0; i < 5; i++) await post();
    await clock.sleep(59 * SECOND);
    await expect(post()).rejects.toMatchObject({ code: "circuit_open", message: expect.stringContaining("HTTP 500") });

    await clock.sleep(SECOND);
    const outcomes = await times(3, () => post().catch((error) => error));
    expect(outcomes.map(({ status, code }) => status ?? code)).toEqual([500, "circuit_open", "circuit_open"]);
    await expect(post()).rejects.toMatchObject({ code: "circuit_open" });

    status = 200;
    await clock.sleep(MINUTE);
    await post();
    await times(2, () => post());
    expect(seconds.slice(5)).toEqual([60, 120, 120, 120]);
  });

  test.each([200, 404, 429])("does not open while failures alternate with a %i", async (status) => {
    const { post, seconds } = stack((n) => reply(n % 5 === 0 ? status : 500), once);
    for (let i = 0; i < 20; i++) await post();
    expect(seconds.length).toBeGreaterThanOrEqual(20);
  });
});

describe("pacing", () => {
  test("keeps to a sliding window, in order, and says why it waits", async () => {
    const order = [];
    const answer = (_, { body }) => order.push(Number(body)) && reply();
    const { post, seconds, notes } = stack(answer, { limit: slidingWindow("2 calls a minute", 2, MINUTE) });
    await times(5, (body) => post({ body }));
    expect(seconds).toEqual([0, 0, 60, 60, 120]);
    expect(order).toEqual([0, 1, 2, 3, 4]);
    expect(notes[0]).toBe("The API allows 2 calls a minute; the next goes in 60 s, with 2 more in line.");
  });

  test("starts a window at the reply, since the request may have arrived just before it", async () => {
    const slow = (_n, _request, clock) => clock.sleep(7 * SECOND).then(() => reply());
    const { post, seconds } = stack(slow, { limit: slidingWindow("one", 1, MINUTE) });
    await times(2, () => post());
    expect(seconds).toEqual([0, 67]);
  });

  test("spends a bucket, then follows its refill, without announcing short waits", async () => {
    const { post, seconds, notes } = stack(undefined, { limit: tokenBucket("three", 3, SECOND) });
    await times(6, () => post());
    expect(seconds).toEqual([0, 0, 0, 1, 2, 3]);
    expect(notes).toEqual([]);
  });

  test.each([
    ["window", slidingWindow("many", 100, MINUTE), [0, 0, 60, 60]],
    ["bucket", tokenBucket("many", 3600, SECOND), [0, 0, 1, 2]],
  ])("heeds what another process has left of a %s", async (_, limit, expected) => {
    const { post, seconds } = stack((n) => reply(200, n === 1 ? { remaining: "1" } : {}), { limit });
    await post();
    await times(3, () => post());
    expect(seconds).toEqual(expected);
  });

  test("lets an aborted request leave the line at once, without using a slot", async () => {
    const { post, seconds, clock } = stack(undefined, { limit: slidingWindow("one", 1, MINUTE) });
    const stop = new AbortController();
    const [first, second, third, fourth] = [post(), post(), post({ signal: stop.signal }), post()];
    await first;
    stop.abort(new Error("enough"));
    await expect(third).rejects.toThrow("enough");
    expect(clock.now()).toBe(EPOCH);
    await Promise.all([second, fourth]);
    expect(seconds).toEqual([0, 60, 120]);
  });
});

describe("the read cache", () => {
  const slow = (n, { method, signal }, clock) =>
    clock.sleep(method === "GET" ? SECOND : 0, signal).then(() => ({ ...reply(), text: String(n) }));

  test("shares equal reads in flight and briefly after", async () => {
    const { get, clock } = stack(slow);
    expect((await times(3, () => get())).map(({ json }) => json)).toEqual([1, 1, 1]);
    expect((await get()).json).toBe(1);
    expect((await get({ fresh: true })).json).toBe(2);
    expect((await get({ body: { page: 2 } })).json).toBe(3);
    await clock.sleep(2 * SECOND);
    expect((await get()).json).toBe(4);
  });

  test("never serves a read that began before a write ended", async () => {
    const { get, post } = stack(slow);
    const before = get();
    await post();
    expect((await get()).json).toBe(3);
    await before;
  });

  test("keeps no error", async () => {
    const { get } = stack((n) => reply(n === 1 ? 404 : 200));
    expect([(await get()).status, (await get()).status]).toEqual([404, 200]);
  });

  test("survives one caller's abort, and cancels the request after the last", async () => {
    const signals = [];
    const { get, clock } = stack((n, request, clock) => signals.push(request.signal) && slow(n, request, clock));
    const abortSoon = () => {
      const stop = new AbortController();
      clock.sleep(100).then(() => stop.abort(new Error("enough")));
      return stop.signal;
    };
    const [leaver, stayer] = await Promise.allSettled([get({ signal: abortSoon() }), get()]);
    expect([leaver.reason.message, stayer.value.json]).toEqual(["enough", 1]);

    await expect(get({ fresh: true, signal: abortSoon() })).rejects.toThrow("enough");
    expect(signals.map(({ aborted }) => aborted)).toEqual([false, true]);
    expect((await get()).json).toBe(3);
  });
});
