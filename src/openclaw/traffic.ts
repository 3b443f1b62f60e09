// What a proxy in front of a gateway has to know.

import type { IncomingHttpHeaders } from "node:http";
import { parseJson } from "../support/json.ts";
import { valueAt } from "./json.ts";

/** The conversation that a request goes on with. Undefined when it leaves nothing that a later one could need. */
export function conversationOf(request: { path: string; headers: IncomingHttpHeaders; body: Buffer }) {
  const key = request.headers["x-openclaw-session-key"];
  if (key) return `key ${key}`;
  const user = valueAt(parseJson(request.body.toString()), "user");
  if (typeof user === "string" && user !== "") return `user ${user}`;
  return /^\/v1\/(chat\/completions|embeddings|models)\b/.test(request.path) ? undefined : "main";
}

/** Whether this body of a 503 says that the gateway is suspending or restarting, and so never began on the request. */
export function turnedAway(body: Buffer): boolean {
  return valueAt(parseJson(body.toString()), "error", "type") === "service_unavailable";
}

/** A gateway refuses a request with such a header unless it comes from a proxy that it trusts. */
export function claimsProxy(header: string): boolean {
  return /^(forwarded$|x-real-ip$|x-forwarded-|tailscale-)/.test(header);
}
