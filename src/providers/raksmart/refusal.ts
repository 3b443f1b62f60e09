import { MINUTE } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import type { HttpReply } from "../http/handler.ts";
import { describeReply, notJson, quote } from "../http/reply.ts";
import { replies } from "./replies.ts";

const TIMESTAMP_WINDOW = 5 * MINUTE;

export const V2_ROUTE =
  "If your account has only RakSmart's published API (v2, keys start rpk_), buy the servers there and list them " +
  "under `provider: { type: ssh }`, which can start, stop and reboot them through v2.";

const CAUSES = {
  invalid_key: ["the API key is not known", `Check RAKSMART_API_KEY, which starts rsk_. ${V2_ROUTE}`],
  invalid_signature: ["the API secret does not belong to the key", "Check RAKSMART_API_SECRET."],
  stale_timestamp: ["this machine's clock is wrong", "Set the clock, for example with `timedatectl set-ntp true`."],
  insufficient_scope: ["the API key is read-only", "Use a key with the scope write or admin."],
  not_found: ["there is no such resource", "Run `creel status` to see what exists."],
  invalid_state: ["the resource's state does not allow it", "Wait for the running operation, then try again."],
  idempotency_conflict: ["its idempotency key was used for another request", "Use a new key for each write."],
  no_capacity: ["the provider has no capacity", "Try later, or list fallbacks under the pool's region and plan."],
  too_large: ["the request is too large", "Shorten the user-data or the metadata."],
  invalid_request: ["the request is not valid", "Check the region, plan, image and names that it uses."],
  rate_limited: ["the key's rate limit stays used up", "Try again later, or give other processes a key of their own."],
  provider_error: ["the provider is failing", "Check the provider's status page, then run the command again."],
} as const;
type Code = keyof typeof CAUSES;

/** The error body is an assumption, so the status must be enough to go on. */
const BY_STATUS: Record<number, Code> = {
  401: "invalid_key",
  403: "insufficient_scope",
  404: "not_found",
  409: "invalid_state",
  413: "too_large",
  429: "rate_limited",
};

/** Where other providers have a code for the same cause, scripts get that one. */
const common = (code: Code) =>
  code === "invalid_key" ? "unauthorized" : code === "insufficient_scope" ? "forbidden" : code;

const isKnown = (code: string | undefined): code is Code => code !== undefined && Object.hasOwn(CAUSES, code);

/** Words an error reply. A 404 that is not JSON is never `not_found`: a proxy's page must not pass for a deletion. */
export function refusal(what: string, reply: HttpReply, now: number): CreelError {
  if (reply.json === undefined && reply.status !== 429) return notJson(what, reply);
  const said = replies.error.safeParse(reply.json).data;
  const skew = now - Date.parse(reply.headers.date ?? "");
  const skewed = Math.abs(skew) > TIMESTAMP_WINDOW;

  let code = BY_STATUS[reply.status] ?? "invalid_request";
  if (reply.status >= 500) code = said?.code === "no_capacity" ? said.code : "provider_error";
  else if (isKnown(said?.code)) code = said.code;
  else if (reply.status === 401 && skewed) code = "stale_timestamp";

  const [usual, hint] = CAUSES[code];
  const cause =
    code === "stale_timestamp" && skewed
      ? `this machine's clock is ${duration(Math.abs(skew))} ${skew > 0 ? "ahead of" : "behind"} the provider's`
      : usual;
  const words = said?.message ? `: ${quote(said.message).replace(/\.$/, "")}` : "";
  return new CreelError(common(code), `${what} failed because ${cause} (${describeReply(reply)}${words}).`, {
    hint,
  });
}
