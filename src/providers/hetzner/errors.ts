import { CreelError } from "../../support/errors.ts";
import type { HttpReply } from "../http/handler.ts";
import { describeReply, quote, quoteWithoutTokens } from "../http/reply.ts";
import { type Meaning, Refusal } from "../writes.ts";
import { type Action, Problem } from "./wire.ts";

const NO_CAPACITY: Meaning = ["no_capacity", "Try again later, or list fallbacks under the pool's plan or region."];
const TROUBLE: Meaning = ["provider_error", "Check Hetzner's status page, then run the command again."];
const OVER_QUOTA: Meaning = ["quota_exceeded", "Ask for a higher limit in the Hetzner console."];
const REFUSED: Meaning = ["provider_refused", "Look at the resource in the Hetzner console, then try again."];

/** By Hetzner's error code. Its HTTP statuses are ambiguous: `locked` and `protected` share one. */
const MEANINGS = new Map<string, Meaning>([
  ["unauthorized", ["unauthorized", "Set HCLOUD_TOKEN to an API token of the fleet's project."]],
  ["token_readonly", ["forbidden", "Set HCLOUD_TOKEN to a token with Read & Write permission."]],
  ["forbidden", ["forbidden", "Check the token's permissions in the Hetzner console."]],
  ["not_found", ["not_found", "It may have been deleted meanwhile. Run `creel plan` to see what is there."]],
  ["rate_limit_exceeded", ["rate_limited", "Something else is using up the project's calls. Try again later."]],
  ["resource_limit_exceeded", OVER_QUOTA],
  ["protected", ["protected", "Creel never lifts protection. Turn it off in the Hetzner console if you mean this."]],
  ["locked", ["provider_busy", "Another action is still running on it. Try again when that has ended."]],
  ["resource_locked", ["resource_locked", "Hetzner has locked it. Ask their support why."]],
  ["resource_in_use", ["in_use", "Delete or detach what still uses it, then run the command again."]],
  ["deprecated_api_endpoint", ["unexpected_reply", "The API has changed: upgrade Creel."]],
  ["resource_unavailable", NO_CAPACITY],
  ["placement_error", NO_CAPACITY],
  ["maintenance", TROUBLE],
]);

export function reasonIn(reply: HttpReply): string | undefined {
  return Problem.safeParse(reply.json).data?.error.code;
}

export function refusal(what: string, reply: HttpReply): Refusal {
  const problem = Problem.safeParse(reply.json).data?.error;
  const trace = reply.headers["x-correlation-id"];
  const said = problem ? explain(problem) : describeReply(reply);
  const message = `Hetzner answered ${what} with ${said}${trace ? ` (request ${quote(trace)})` : ""}.`;
  const unwell = reply.status >= 500;
  return new Refusal(message, problem?.code, MEANINGS.get(problem?.code ?? "") ?? (unwell ? TROUBLE : REFUSED), unwell);
}

/** A write that was accepted, and then failed. */
export class ActionFailure extends Refusal {
  constructor(subject: string, { command, error }: Action) {
    const message = `Hetzner's ${quote(command)} action on ${subject} failed${error ? ` with ${explain(error)}` : ""}.`;
    super(message, error?.code, MEANINGS.get(error?.code ?? "") ?? ["action_failed", REFUSED[1]]);
  }
}

function explain({ code, message }: { code: string; message: string }): string {
  return `${quote(code)}: ${quoteWithoutTokens(message)}`;
}

export function nameTaken(what: string, name: string, fleet: string): CreelError {
  const message = `The Hetzner project has a ${what} named ${name} that does not belong to the fleet ${fleet}.`;
  return new CreelError("name_taken", message, {
    hint: "Creel leaves it alone. Rename it in the Hetzner console, or choose another name in fleet.yaml.",
  });
}
