import { EventEmitter } from "node:events";
import CircuitBreaker from "opossum";
import { type Clock, MINUTE } from "../../support/clock.ts";
import { hasCode } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import { type Handler, HttpFailure, type HttpReply, type HttpRequest, isTransient } from "./handler.ts";
import { describeReply } from "./reply.ts";

const FAILURES_TO_OPEN = 5;
const REST = MINUTE;
const LONGEST_TIMER = 2 ** 31 - 1;

/** Carries a 5xx reply through opossum, which counts only rejections as failures. */
class Unwell extends Error {
  readonly reply: HttpReply;

  constructor(reply: HttpReply) {
    super(`It answered with ${describeReply(reply)}.`);
    this.reply = reply;
  }
}

/**
 * Stops calling a service after five failures in a row, and lets one probe through a minute later.
 * opossum keeps the states. Its timers and failure rates follow real time, so the count and the minute are kept here.
 */
export function withBreaker(next: Handler, { name, clock }: { name: string; clock: Clock }): Handler {
  let failures = 0;
  let lastFailure = "";
  let probeAt = 0;

  const call = async (request: HttpRequest) => {
    const reply = await next(request);
    if (isTransient(reply)) throw new Unwell(reply);
    failures = 0;
    return reply;
  };

  const circuitIn = (state: "closed" | "halfOpen") => {
    const statistics = new EventEmitter();
    const options = {
      timeout: false as const,
      resetTimeout: LONGEST_TIMER,
      volumeThreshold: Number.MAX_SAFE_INTEGER,
      enableSnapshots: false,
      rotateBucketController: statistics,
      state: { closed: state === "closed", halfOpen: state === "halfOpen" },
      errorFilter: (error: unknown) =>
        !(error instanceof Unwell || (error instanceof HttpFailure && isTransient(error))),
    };
    const made = new CircuitBreaker(call, options);
    made.on("fire", () => statistics.emit("rotate"));
    made.on("failure", (error) => {
      lastFailure = error.message;
      if (++failures >= FAILURES_TO_OPEN) made.open();
    });
    made.on("open", () => {
      probeAt = clock.now() + REST;
    });
    return made;
  };
  let circuit = circuitIn("closed");

  return async (request) => {
    if (circuit.opened && clock.now() >= probeAt) {
      circuit.shutdown();
      circuit = circuitIn("halfOpen");
    }
    try {
      return await circuit.fire(request);
    } catch (error) {
      if (error instanceof Unwell) return error.reply;
      if (!hasCode(error, "EOPENBREAKER")) throw error;
      const message = `${name} failed ${FAILURES_TO_OPEN} times in a row, so calls to it are paused. ${lastFailure}`;
      const hint = `Check the provider's status page, and try again in ${duration(Math.max(0, probeAt - clock.now()))}.`;
      throw new HttpFailure("circuit_open", message, { hint, sent: false });
    }
  };
}
