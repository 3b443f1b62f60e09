/** This process's picture of one of the provider's rate limits. It does no I/O and is told the time. */
export interface Limit {
  /** For people: "5 server creations a minute". */
  readonly label: string;
  /** How long until a request fits; 0 if one does now. */
  wait(now: number): number;
  /** Counts a request. Call the result when it ends, saying whether it was sent after all. */
  take(now: number): (now: number, sent: boolean) => void;
  /** The least that the provider could report as left, at any time from `since` on, if nobody else used the key. */
  left(since: number): number;
  /** Counts requests that another process has made. */
  lose(requests: number, now: number): void;
}

/** At most `most` requests in any `window` milliseconds. */
export function slidingWindow(label: string, most: number, window: number): Limit {
  let slots: { freeAt: number }[] = [];
  const heldAt = (time: number) => slots.filter(({ freeAt }) => freeAt > time);

  return {
    label,
    wait(now) {
      const held = heldAt(now);
      return held.length < most ? 0 : Math.min(window, ...held.map(({ freeAt }) => freeAt - now));
    },
    take(now) {
      // The provider counts a request at some moment before its reply, so only the reply safely starts the window.
      const slot = { freeAt: Infinity };
      slots = [...heldAt(now - window), slot];
      return (ended, sent) => {
        slot.freeAt = sent ? ended + window + 1 : 0;
      };
    },
    left: (since) => most - heldAt(since).length,
    lose(requests, now) {
      slots.push(...Array.from({ length: requests }, () => ({ freeAt: now + window + 1 })));
    },
  };
}

/** Bursts of up to `capacity` requests, and one more for each `refill` milliseconds. */
export function tokenBucket(label: string, capacity: number, refill: number): Limit {
  let fullAt = 0;
  const lose = (requests: number, now: number) => {
    fullAt = Math.max(fullAt, now) + requests * refill;
  };

  return {
    label,
    wait: (now) => Math.max(0, fullAt - now - (capacity - 1) * refill),
    take(now) {
      lose(1, now);
      return (_ended, sent) => {
        if (!sent) fullAt -= refill;
      };
    },
    left: (since) => Math.floor(capacity - Math.max(0, fullAt - since) / refill),
    lose,
  };
}
