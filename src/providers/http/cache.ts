import { type Clock, SECOND } from "../../support/clock.ts";
import type { Handler, HttpReply, HttpRequest } from "./handler.ts";

/** Long enough to serve one command's burst of reads, short enough that another process's changes show soon. */
const FRESH_FOR = 2 * SECOND;

interface Read {
  reply: Promise<HttpReply>;
  /** Infinite while the read is in flight. */
  staleAt: number;
  callers: number;
  cancel: AbortController;
}

/** Shares equal reads while they are in flight and briefly after. No read outlives a write. */
export function withCache(next: Handler, { clock }: { clock: Clock }): Handler {
  const reads = new Map<string, Read>();

  function begin(request: HttpRequest): Read {
    const cancel = new AbortController();
    const read = { reply: next({ ...request, signal: cancel.signal }), staleAt: Infinity, callers: 0, cancel };
    const keepFor = (ms: number) => {
      read.staleAt = Math.min(read.staleAt, clock.now() + ms);
    };
    read.reply.then(
      ({ status }) => keepFor(status < 300 ? FRESH_FOR : 0),
      () => keepFor(0),
    );
    return read;
  }

  /** A caller that aborts leaves alone. The request itself is cancelled only when nobody else waits for it. */
  async function join(read: Read, signal: AbortSignal): Promise<HttpReply> {
    const aborted = Promise.withResolvers<never>();
    const leave = () => {
      aborted.reject(signal.reason);
      if (--read.callers > 0) return;
      read.staleAt = -Infinity;
      read.cancel.abort(signal.reason);
    };
    read.callers++;
    signal.addEventListener("abort", leave);
    try {
      return await Promise.race([read.reply, aborted.promise]);
    } finally {
      signal.removeEventListener("abort", leave);
    }
  }

  return async (request) => {
    request.signal.throwIfAborted();
    // Even a failed write may have taken effect.
    if (request.method !== "GET") return next(request).finally(() => reads.clear());

    for (const [key, { staleAt }] of reads) if (staleAt <= clock.now()) reads.delete(key);
    const key = JSON.stringify([request.path, request.body]);
    const read = (!request.fresh && reads.get(key)) || begin(request);
    reads.set(key, read);
    return join(read, request.signal);
  };
}
