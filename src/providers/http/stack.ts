import { setMaxListeners } from "node:events";
import type { Clock } from "../../support/clock.ts";
import { withBreaker } from "./breaker.ts";
import { withCache } from "./cache.ts";
import type { Handler, Notify } from "./handler.ts";
import { type Pacing, withPacing } from "./pacing.ts";
import { decode } from "./reply.ts";
import { type RetryPolicy, withRetry } from "./retry.ts";
import { baseUrl, type Transport, undiciTransport } from "./transport.ts";

export interface StackOptions {
  /** The service, as it starts a sentence: "The Hetzner API". */
  name: string;
  url: string;
  clock: Clock;
  /** The credential headers. Called for each attempt, after any wait, so that a signature is never stale. */
  authorize(request: { url: URL; body: string | undefined }): Record<string, string>;
  retry: RetryPolicy;
  pacing: Pacing;
  notify?: Notify;
  transport?: Transport;
  /** The source of jitter, for a simulation that must replay. */
  random?: () => number;
}

/** Cache, then retry, then pacing, then the breaker: every attempt is paced, and a probe never waits in line. */
export function httpStack(options: StackOptions): Handler {
  const { authorize, transport = undiciTransport() } = options;
  const base = baseUrl(options.url);

  const send: Handler = async ({ method, path, body: value, signal }) => {
    const url = new URL(base + path);
    const body = value === undefined ? undefined : JSON.stringify(value);
    const headers = {
      accept: "application/json",
      "content-type": "application/json",
      "user-agent": "creel",
      ...authorize({ url, body }),
    };
    return decode(`${method} ${url.origin}${url.pathname}`, await transport({ method, url, headers, body, signal }));
  };
  const chain = withCache(withRetry(withPacing(withBreaker(send, options), options), options), options);

  return (request) => {
    // A whole fleet's requests wait on one signal, which is no leak.
    setMaxListeners(0, request.signal);
    return chain(request);
  };
}
