import { expect, test } from "vitest";
import { ONLY_READY, smokeTest } from "../../src/steps/smoke.ts";
import { SimClock } from "../support/sim-clock.ts";

const TIMEOUT = 60_000;
const DOWN = { ready: false, reason: "the gateway is not listening" };
const STARTING = { ready: false, reason: "the gateway reports startup-sidecars", starting: true };

/** Waits for a gateway that answers `answerAt(ms)`, and whose service is `statusAt(ms)`. */
async function awaitGateway(answerAt, statusAt = (_ms) => "running") {
  const clock = new SimClock();
  const since = clock.now();
  const host = {
    gateway: { readiness: async () => answerAt(clock.now() - since) },
    service: { status: async () => statusAt(clock.now() - since) },
    faults: async () => undefined,
  };
  const locks = { host: async () => host };
  const op = { clock, signal: new AbortController().signal, report() {}, reportTime() {}, locks };
  const [result] = await smokeTest(op, { name: "acme-1", pool: { deploy: { startTimeout: TIMEOUT } } }, ONLY_READY);
  return result;
}

test("a gateway that is nearly ready is seen to be ready within a tenth of a second", async () => {
  const result = await awaitGateway((ms) => (ms < 8000 ? DOWN : ms < 10_010 ? STARTING : { ready: true }));
  expect(result).toMatchObject({ outcome: "passed", ms: 10_100 });
});

test("one that never finishes starting fails when its time is up", async () => {
  expect(await awaitGateway(() => STARTING)).toMatchObject({ outcome: "failed", detail: STARTING.reason, ms: TIMEOUT });
});

test("one that dies while it starts fails at once", async () => {
  const result = await awaitGateway(
    (ms) => (ms < 1000 ? STARTING : DOWN),
    (ms) => (ms < 1000 ? "running" : "failed"),
  );
  expect(result).toMatchObject({ outcome: "failed", detail: "OpenClaw is not running", ms: 1000 });
});
