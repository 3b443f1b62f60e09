import type { Clock } from "../support/clock.ts";

type Read<T> = (signal: AbortSignal) => Promise<T>;

/** Keeps values, not promises: one caller's abort must not fail another. The HTTP stack shares reads in flight. */
export function cached<T>(clock: Clock, keepFor: number, read: Read<T>): Read<T> {
  let kept: { value: T; until: number } | undefined;
  return async (signal) => {
    if (!kept || clock.now() >= kept.until) kept = { value: await read(signal), until: clock.now() + keepFor };
    return kept.value;
  };
}
