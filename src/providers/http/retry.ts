import pRetry from "p-retry";
import { type Clock, MINUTE, SECOND } from "../../support/clock.ts";
import { duration } from "../../support/words.ts";
import { type Handler, HttpFailure, type HttpRequest, type HttpResult, isTransient, type Notify } from "./handler.ts";
import { retryAfter } from "./reply.ts";

/** Whether to send a request again. A 429 never reaches it: that request was not acted on, so it is always repeated. */
export type RetryPolicy = (request: HttpRequest, outcome: HttpResult) => boolean;

/** For an API whose writes carry an idempotency key. */
export const repeatAll: RetryPolicy = (_request, outcome) => isTransient(outcome);

/** For any other API: a write is repeated only if it never left this machine. */
export const repeatReads: RetryPolicy = ({ method }, outcome) =>
  isTransient(outcome) && (method === "GET" || (outcome instanceof HttpFailure && !outcome.sent));

const MOST_FAILURES = 5;
/** Counted apart from failures, since other processes may win the free slots many times over. */
const MOST_REFUSALS = 20;
/** A longer Retry-After is an outage to report, not a pause to sit out. */
export const LONGEST_WAIT = 5 * MINUTE;
export const WORTH_ANNOUNCING = 5 * SECOND;

/** 1 s, doubling to a minute, with up to half as much again so that processes fall out of step. */
function backoff(attempt: number, jitter: number): number {
  return Math.min(SECOND * 2 ** (attempt - 1), MINUTE) * (1 + jitter / 2);
}

interface RetryOptions {
  name: string;
  clock: Clock;
  retry: RetryPolicy;
  random?: () => number;
  notify?: Notify;
}

class TryAgain extends Error {}

/** When attempts run out, the caller gets the last outcome as it was. */
export function withRetry(next: Handler, { name, clock, retry, random = Math.random, notify }: RetryOptions): Handler {
  let announcedUntil = 0;
  const announce = (reason: string, wait: number) => {
    if (wait <= WORTH_ANNOUNCING || clock.now() < announcedUntil) return;
    announcedUntil = clock.now() + wait;
    notify?.(`${name} ${reason}; trying again in ${duration(wait)}.`);
  };

  return (request) => {
    let failures = 0;
    let refusals = 0;
    let sent = false;

    const waitAfter = (outcome: HttpResult): number | undefined => {
      const reply = outcome instanceof HttpFailure ? undefined : outcome;
      const asked = reply && retryAfter(reply, clock.now());
      if (asked !== undefined && asked > LONGEST_WAIT) return undefined;
      if (reply?.status === 429) {
        if (++refusals >= MOST_REFUSALS) return undefined;
        const wait = asked === undefined ? backoff(refusals, random()) : asked + random() * SECOND;
        announce("has reached its rate limit", wait);
        return wait;
      }
      if (!retry(request, outcome) || ++failures >= MOST_FAILURES) return undefined;
      const wait = Math.max(asked ?? 0, backoff(failures, random()));
      announce("is failing", wait);
      return wait;
    };

    const attempt = async () => {
      const outcome = await next(request).catch((error: unknown) => {
        if (error instanceof HttpFailure) return error;
        throw error;
      });
      sent ||= outcome instanceof HttpFailure ? outcome.sent : outcome.status >= 500;
      const wait = waitAfter(outcome);
      if (wait !== undefined) {
        // p-retry's own delays use real timers, so they are off and the wait happens here.
        await clock.sleep(wait, request.signal);
        throw new TryAgain();
      }
      if (!(outcome instanceof HttpFailure)) return outcome;
      // An earlier attempt may have arrived even though the last did not.
      throw outcome.sent === sent ? outcome : new HttpFailure(outcome.code, outcome.message, { ...outcome, sent });
    };

    return pRetry(attempt, { retries: Infinity, minTimeout: 0, shouldRetry: ({ error }) => error instanceof TryAgain });
  };
}
