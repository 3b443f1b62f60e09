import type { z } from "zod";
import { SECOND } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { parseJson } from "../../support/json.ts";
import { redact } from "../../support/secret.ts";
import { HttpFailure, type HttpReply } from "./handler.ts";
import { cutOff } from "./transport.ts";

const LONGEST_QUOTE = 300;

/** Parses a reply's JSON, and refuses what only looks like success: a redirect, a login page, half a document. */
export function decode(what: string, raw: Omit<HttpReply, "json">): HttpReply {
  const reply = { ...raw, json: parseJson(raw.text) };
  if (reply.status >= 400) return reply;
  if (reply.status >= 300) {
    const message = `${what} was redirected to ${quote(reply.headers.location ?? "nowhere")}.`;
    const hint = "Creel follows no redirect, which would pass its credentials on. Set provider.url to the API itself.";
    throw new HttpFailure("redirected", message, { hint, sent: true });
  }
  if (reply.json !== undefined || reply.text.trim() === "") return reply;
  if (/^\s*[{[]/.test(reply.text)) throw cutOff(what, "its JSON is incomplete");
  throw notJson(what, reply);
}

/** For a reply that came from a proxy, a firewall or a web site rather than from the API. */
export function notJson(what: string, reply: HttpReply): HttpFailure {
  return new HttpFailure("not_json", `${what} was answered with ${describeReply(reply)} instead of JSON.`, {
    hint: "The API is down, or something else answers for it. Check provider.url, any proxy and the provider's status.",
    sent: true,
  });
}

/** `an HTML page (HTTP 502, "Bad Gateway")`. The body is not quoted, since it may hold a password. */
export function describeReply({ status, text, json }: HttpReply): string {
  if (json !== undefined) return `HTTP ${status}`;
  if (!/^\s*</.test(text)) return `${text.trim() === "" ? "an empty reply" : "plain text"} (HTTP ${status})`;
  const title = /<title>([^<]+)</i.exec(text)?.[1];
  return `an HTML page (HTTP ${status}${title ? `, "${quoteWithoutTokens(title)}"` : ""})`;
}

/** A provider's own words, made fit to show: one short line with no secret and no terminal escape. */
export function quote(text: string): string {
  return redact(text)
    .replace(/[\s\p{Cc}]+/gu, " ")
    .trim()
    .slice(0, LONGEST_QUOTE);
}

/** Providers have been seen to quote the start of a token, which `redact` would not know. So no long word is kept. */
export function quoteWithoutTokens(text: string): string {
  return quote(redact(text).replace(/[a-zA-Z\d]{20,}|(?<=token:? ['"]?)[a-z_]*[A-Z\d]\w*/g, "[redacted]"));
}

/** Reads a successful reply, naming the first field that is not as expected. */
export function parseReply<T>(what: string, schema: z.ZodType<T>, reply: HttpReply): T {
  const parsed = schema.safeParse(reply.json);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  const problem = quote(`${issue?.path.join(".") || "body"}: ${issue?.message}`);
  throw new CreelError("unexpected_reply", `The reply to ${what} is not what Creel expects (${problem}).`, {
    hint: "Check provider.url. If it is right, the API has changed: upgrade Creel.",
  });
}

/** `Retry-After` in milliseconds, whether it gives seconds or a date. */
export function retryAfter({ headers }: HttpReply, now: number): number | undefined {
  const value = headers["retry-after"]?.trim();
  if (!value) return undefined;
  const wait = Number.isNaN(Number(value)) ? Date.parse(value) - now : Number(value) * SECOND;
  return Number.isFinite(wait) ? Math.max(0, wait) : undefined;
}
