import type { Dispatcher } from "undici";
import { isLoopback } from "../../support/address-range.ts";
import { SECOND } from "../../support/clock.ts";
import { hasCode, messageOf, usageError } from "../../support/errors.ts";
import { redact } from "../../support/secret.ts";
import { duration } from "../../support/words.ts";
import { HttpFailure, type HttpReply, type HttpRequest } from "./handler.ts";

export interface WireRequest {
  method: HttpRequest["method"];
  url: URL;
  headers: Record<string, string>;
  body: string | undefined;
  signal: AbortSignal;
}

/** The only real I/O in the chain. On a simulated clock, replace it or wrap it in the clock's `hold`. */
export type Transport = (request: WireRequest) => Promise<Omit<HttpReply, "json">>;

const MIB = 1024 * 1024;

/** Checks a provider's base URL. Credentials travel in headers, so plain HTTP must stay on this machine. */
export function baseUrl(text: string): string {
  const url = URL.parse(text);
  if (!url || !["http:", "https:"].includes(url.protocol) || url.username || url.password || url.search || url.hash) {
    // The text is not repeated, since it may hold a password.
    throw usageError(
      "invalid_url",
      "The provider's URL is not a plain web address.",
      "Write provider.url as https://HOST/PATH, with no login, query or fragment.",
    );
  }
  if (url.protocol === "http:" && !isLoopback(url)) {
    throw usageError(
      "insecure_url",
      `The provider's URL ${url.href} would send credentials unencrypted.`,
      "Use https:// in provider.url. Plain HTTP is allowed only on loopback.",
    );
  }
  return url.origin + url.pathname.replace(/\/+$/, "");
}

/** Unlike `fetch`, it can send a body with GET, and it follows no redirect. Idle sockets keep no process alive. */
export function undiciTransport({ timeout = 30 * SECOND, mostBytes = 16 * MIB } = {}): Transport {
  let direct: Dispatcher | undefined;
  let proxied: Dispatcher | undefined;

  return async ({ method, url, headers, body, signal }) => {
    // It takes long to load, and a fleet of listed hosts never needs it.
    const { Agent, EnvHttpProxyAgent, request } = await import("undici");
    if (isLoopback(url)) direct ??= new Agent({ maxResponseSize: mostBytes });
    else proxied ??= new EnvHttpProxyAgent({ maxResponseSize: mostBytes });
    const deadline = AbortSignal.timeout(timeout);
    try {
      const reply = await request(url, {
        method,
        headers,
        body,
        signal: AbortSignal.any([signal, deadline]),
        dispatcher: isLoopback(url) ? direct : proxied,
      });
      const received = Object.entries(reply.headers).map(([name, value]) => [name, String(value)]);
      return { status: reply.statusCode, headers: Object.fromEntries(received), text: await reply.body.text() };
    } catch (cause) {
      signal.throwIfAborted();
      const what = `${method} ${url.origin}${url.pathname}`;
      if (!deadline.aborted) throw explain(what, cause);
      throw new HttpFailure("timeout", `${what} got no complete reply within ${duration(timeout)}.`, {
        hint: "Check the network and the provider's status page, then run the command again.",
        sent: true,
      });
    }
  };
}

/** Goes by the failed step, since a code such as EHOSTUNREACH can also end a connection that carried the request. */
function neverConnected(error: unknown): boolean {
  if (error instanceof AggregateError) return error.errors.every(neverConnected);
  const step = error instanceof Error && "syscall" in error ? error.syscall : undefined;
  return step === "connect" || step === "getaddrinfo" || hasCode(error, "UND_ERR_CONNECT_TIMEOUT");
}

function explain(what: string, cause: unknown): HttpFailure {
  const code = cause instanceof Error && "code" in cause ? String(cause.code) : "";
  const reason = redact(messageOf(cause)) || code;
  if (hasCode(cause, "UND_ERR_INVALID_ARG")) {
    throw usageError(
      "invalid_credentials",
      `${what} could not be sent: ${reason}.`,
      "Look for a line break or another stray character in the provider's credentials.",
    );
  }
  if (neverConnected(cause)) {
    const hint = "Check provider.url, the network and any HTTPS_PROXY.";
    return new HttpFailure("unreachable", `${what} could not connect: ${reason}.`, { hint, sent: false });
  }
  if (/CERT|UNABLE_TO_VERIFY|ERR_SSL_WRONG_VERSION/.test(code)) {
    const hint = "Check provider.url. Behind a proxy that inspects TLS, name its CA in NODE_EXTRA_CA_CERTS.";
    return new HttpFailure("untrusted_certificate", `${what} failed TLS checks: ${reason}.`, { hint, sent: false });
  }
  if (hasCode(cause, "UND_ERR_RES_EXCEEDED_MAX_SIZE")) {
    const hint = "Check that provider.url points to the provider's API.";
    return new HttpFailure("reply_too_large", `The reply to ${what} is too large to read.`, { hint, sent: true });
  }
  return cutOff(what, reason);
}

export function cutOff(what: string, reason: string): HttpFailure {
  return new HttpFailure("reply_cut_off", `The reply to ${what} was cut off: ${reason}.`, {
    hint: "Check the network and any proxy, then run the command again.",
    sent: true,
  });
}
