import { randomUUID } from "node:crypto";
import { type Clock, MINUTE, SECOND, systemClock } from "../../support/clock.ts";
import { usageError } from "../../support/errors.ts";
import { Secret } from "../../support/secret.ts";
import { slidingWindow } from "../http/limits.ts";
import type { Pacing } from "../http/pacing.ts";
import { parseReply } from "../http/reply.ts";
import { repeatAll } from "../http/retry.ts";
import { httpStack } from "../http/stack.ts";
import { baseUrl, type Transport } from "../http/transport.ts";
import { refusal } from "./refusal.ts";
import type { Route } from "./routes.ts";
import { sign } from "./signature.ts";

export interface SignedClientOptions {
  key: string;
  secret: string;
  /** Defaults to RakSmart's. `/v1` may be left off. */
  url?: string;
  /** Hears of any wait longer than a few seconds. */
  notify?: (message: string) => void;
}

/** What Creel's own simulations replace. It is no part of the library's interface. */
export interface Wiring {
  clock?: Clock;
  transport?: Transport;
  random?: () => number;
}

export interface ReadOptions {
  signal?: AbortSignal;
  /** Bypasses the two-second cache. */
  fresh?: boolean;
}

export interface WriteOptions {
  signal?: AbortSignal;
  /** Defaults to a new key for each call. Pass your own to make a write act once across processes. */
  idempotencyKey?: string;
}

export type Caller = <T>(route: Route<T>, options?: ReadOptions & WriteOptions) => Promise<T>;

const DEFAULT_URL = "https://api.raksmart.com/v1";

/** Sends routes through the shared HTTP stack, signing each attempt and parsing the reply. */
export function signedCaller(options: SignedClientOptions, { clock = systemClock, ...wiring }: Wiring): Caller {
  const key = credential("key", options.key);
  const secret = credential("secret", options.secret);
  const root = baseUrl(options.url ?? DEFAULT_URL).replace(/\/v1$/, "");
  const send = httpStack({
    ...wiring,
    name: `The API at ${new URL(root).host}`,
    url: `${root}/v1`,
    clock,
    notify: options.notify,
    retry: repeatAll,
    pacing: signedPacing(),
    authorize({ url, body }) {
      const timestamp = Math.floor(clock.now() / SECOND);
      return {
        "x-api-key": key.reveal(),
        "x-api-timestamp": String(timestamp),
        "x-api-signature": sign(secret, timestamp, url.href.slice(root.length), body),
      };
    },
  });

  return async ({ method, path, reply: schema, body: fields }, call = {}) => {
    const { signal = new AbortController().signal, fresh, idempotencyKey = randomUUID() } = call;
    const body = method === "GET" ? fields : { ...fields, idempotency_key: idempotencyKey };
    const reply = await send({ method, path, body, fresh, signal });
    const what = `${method} ${root}/v1${path}`;
    if (reply.status >= 400) throw refusal(what, reply, clock.now());
    return parseReply(what, schema, reply);
  };
}

function credential(name: "key" | "secret", value: string | undefined): Secret {
  // A value pasted into a CI setting often ends in a line break.
  const trimmed = value?.trim();
  if (trimmed) return new Secret(trimmed);
  throw usageError("missing_credentials", `The API ${name} is empty.`, `Set RAKSMART_API_${name.toUpperCase()}.`);
}

function signedPacing(): Pacing {
  const reads = slidingWindow("100 reads a minute", 100, MINUTE);
  const writes = slidingWindow("30 writes a minute", 30, MINUTE);
  const creations = slidingWindow("5 server creations a minute", 5, MINUTE);
  return {
    remainingHeader: "x-ratelimit-remaining",
    limitsFor({ method, path }) {
      if (method === "GET") return [reads];
      return path === "/servers" ? [creations, writes] : [writes];
    },
  };
}
