import PQueue from "p-queue";
import { type Clock, MINUTE } from "../../support/clock.ts";
import { duration } from "../../support/words.ts";
import { type Handler, HttpFailure, type HttpReply, type HttpRequest, type Notify } from "./handler.ts";
import type { Limit } from "./limits.ts";
import { retryAfter } from "./reply.ts";
import { LONGEST_WAIT, WORTH_ANNOUNCING } from "./retry.ts";

type Limits = readonly [Limit, ...Limit[]];

export interface Pacing {
  /** The limits that a request counts against, its own class first. Requests of one class go in order of arrival. */
  limitsFor(request: HttpRequest): Limits;
  /** The header, in lower case, that says how many requests are left under the tightest of those limits. */
  remainingHeader: string;
}

interface Lane {
  queue: PQueue;
  closedUntil: number;
  quietUntil: number;
}

/** Holds requests back so that the provider has no cause to refuse them. */
export function withPacing(
  next: Handler,
  { name, clock, pacing, notify }: { name: string; clock: Clock; pacing: Pacing; notify?: Notify },
): Handler {
  const lanes = new Map<Limit, Lane>();

  function laneFor([own]: Limits): Lane {
    const lane = lanes.get(own) ?? { queue: new PQueue({ concurrency: 1 }), closedUntil: 0, quietUntil: 0 };
    lanes.set(own, lane);
    return lane;
  }

  async function admit(limits: Limits, arrived: number, signal: AbortSignal) {
    const lane = laneFor(limits);
    for (;;) {
      const now = clock.now();
      const tightest = limits.reduce((a, b) => (b.wait(now) > a.wait(now) ? b : a));
      const wait = Math.max(tightest.wait(now), lane.closedUntil - now);
      signal.throwIfAborted();
      if (wait <= 0) return limits.map((limit) => limit.take(now));
      if (now + wait - arrived > WORTH_ANNOUNCING && now >= lane.quietUntil) {
        lane.quietUntil = now + MINUTE;
        const behind = lane.queue.size > 0 ? `, with ${lane.queue.size} more in line` : "";
        notify?.(`${name} allows ${tightest.label}; the next goes in ${duration(wait)}${behind}.`);
      }
      await clock.sleep(wait, signal);
    }
  }

  /** Other processes share the key, and the replies are the only sign of them. */
  function heed(limits: Limits, reply: HttpReply, sentAt: number) {
    const now = clock.now();
    const asked = reply.status === 429 ? retryAfter(reply, now) : undefined;
    if (asked !== undefined) {
      if (asked <= LONGEST_WAIT) laneFor(limits).closedUntil = now + asked;
      return;
    }
    const remaining = Number.parseInt(reply.headers[pacing.remainingHeader] ?? "", 10);
    if (remaining >= 0 && limits.every((limit) => remaining < limit.left(sentAt))) {
      limits[0].lose(limits[0].left(sentAt) - remaining, now);
    }
  }

  return async (request) => {
    const { signal } = request;
    const limits = pacing.limitsFor(request);
    const arrived = clock.now();
    let taken: ReturnType<Limit["take"]>[] = [];
    let sent = false;
    try {
      const turn = async () => {
        taken = await admit(limits, arrived, signal);
      };
      await laneFor(limits).queue.add(turn, { signal });
      const sentAt = clock.now();
      sent = true;
      const reply = await next(request);
      heed(limits, reply, sentAt);
      sent = reply.status !== 429;
      return reply;
    } catch (error) {
      if (error instanceof HttpFailure) sent = error.sent;
      throw error;
    } finally {
      for (const end of taken) end(clock.now(), sent);
    }
  };
}
