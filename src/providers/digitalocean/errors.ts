import { CreelError } from "../../support/errors.ts";
import { list } from "../../support/words.ts";
import type { HttpReply, HttpRequest } from "../http/handler.ts";
import { describeReply, quoteWithoutTokens } from "../http/reply.ts";
import { type Meaning, Refusal } from "../writes.ts";
import { Problem } from "./wire.ts";

const TROUBLE: Meaning = ["provider_error", "Check DigitalOcean's status page, then run the command again."];
const REFUSED: Meaning = ["provider_refused", "Look at the resource in DigitalOcean's control panel, then try again."];
export const ASK_FOR_MORE = "Delete what you do not need, or ask for a higher limit in the team's settings.";

/** A refusal's `id` only repeats its status, so the causes of a 422 differ by their message alone. */
const CAUSES: [message: RegExp, reason: string, Meaning][] = [
  [
    /pending event/i,
    "locked",
    ["provider_busy", "Another action is still running on it. Try again when that has ended."],
  ],
  [/exceed.* limit|limit.* (reached|exceeded)/i, "quota", ["quota_exceeded", ASK_FOR_MORE]],
  [/already powered/i, "already", REFUSED],
  [/already (in use|exists|taken)|duplicate/i, "exists", REFUSED],
  [
    /(size|region) is (not |un)available|capacity|too large to fit/i,
    "capacity",
    ["no_capacity", "Try again later, or list fallbacks under the pool's plan or region."],
  ],
];

const BY_STATUS = new Map<number, [reason: string, Meaning]>([
  [401, ["unauthorized", ["unauthorized", "Set DIGITALOCEAN_TOKEN to a personal access token that has not expired."]]],
  [404, ["not_found", ["not_found", "It may have been deleted meanwhile. Run `creel plan` to see what is there."]]],
  [429, ["rate", ["rate_limited", "Something else is using up the token's calls. Give Creel a token of its own."]]],
]);

export function refusal(what: string, reply: HttpReply, request: HttpRequest): Refusal {
  const problem = Problem.safeParse(reply.json).data;
  const said = problem ? `${words(problem.id)}: ${words(problem.message).replace(/\.$/, "")}` : describeReply(reply);
  const trace = problem?.request_id ? ` (request ${words(problem.request_id)})` : "";
  const message = `DigitalOcean answered ${what} with ${said}${trace}.`;
  if (reply.status >= 500) return new Refusal(message, undefined, TROUBLE, true);
  // A proxy's 404 does not say that anything is gone.
  if (!problem && reply.status === 404) return new Refusal(message, undefined, REFUSED);

  const [, ...cause] = CAUSES.find(([pattern]) => pattern.test(problem?.message ?? "")) ?? [];
  const [reason, meaning] = BY_STATUS.get(reply.status) ?? cause;
  if (meaning) return new Refusal(message, reason, meaning);
  if (reply.status !== 403) return new Refusal(message, undefined, REFUSED);
  const cure = `This call needs ${list(scopesFor(request))}. Set DIGITALOCEAN_TOKEN to a token with that, or with full access.`;
  return new Refusal(message, "forbidden", ["forbidden", cure]);
}

/** DigitalOcean's own text, made fit to show. Even the start of a token is left out. */
export function words(text: string): string {
  return quoteWithoutTokens(text.replace(/do[opr]_v\d_\w*/gi, "[redacted]"));
}

const VERBS = { GET: "read", POST: "create", PUT: "update", PATCH: "update", DELETE: "delete" };
const ACTION_SCOPES = new Map([
  ["rebuild", ["droplet:admin"]],
  ["resize", ["droplet:create"]],
  ["snapshot", ["image:create"]],
]);

/** A 403 does not say which scope is missing. */
function scopesFor({ method, path, body }: HttpRequest): string[] {
  const [, kind = "", , part] = path.replace("/account/keys", "/ssh_keys").split(/[/?]/);
  const subject = ["sizes", "regions", "actions"].includes(kind) ? kind : kind.replace(/s$/, "");
  if (method === "POST" && path === "/droplets") return ["droplet:create", "tag:create", "image:read", "ssh_key:read"];
  if (part === "resources") return [`tag:${VERBS[method]}`, "droplet:update", "image:update"];
  if (part !== "actions" || method === "GET") return [`${subject}:${VERBS[method]}`];
  const type = body instanceof Object && "type" in body ? String(body.type) : "";
  return [`${subject}:update`, ...(ACTION_SCOPES.get(type) ?? [])];
}

/** DigitalOcean gives no reason for an action that fails. */
export function actionFailed(type: string, subject: string): Refusal {
  const message = `DigitalOcean's ${words(type)} action on ${subject} failed, and it gives no reason.`;
  return new Refusal(message, "errored", ["action_failed", REFUSED[1]]);
}

export function notInTime(what: string): CreelError {
  return new CreelError("provider_timeout", `DigitalOcean did not ${what} in time.`, { hint: REFUSED[1] });
}

export function notMadeYet(what: string): never {
  throw new CreelError("not_found", `${what} is missing from the DigitalOcean account.`, {
    hint: "Run `creel up`, which creates the fleet's firewall and load balancers.",
  });
}
