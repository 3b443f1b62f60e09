import { z } from "zod";
import { type Clock, MINUTE } from "../../support/clock.ts";
import type { ErrorCode } from "../../support/error-codes/catalog.ts";
import { CreelError } from "../../support/errors.ts";
import type { Secret } from "../../support/secret.ts";
import { type Handler, HttpFailure, type HttpReply, type Notify } from "../http/handler.ts";
import { slidingWindow } from "../http/limits.ts";
import { describeReply, parseReply, quote } from "../http/reply.ts";
import { repeatReads } from "../http/retry.ts";
import { httpStack } from "../http/stack.ts";
import type { Transport } from "../http/transport.ts";

export interface ServicesOptions {
  url?: string | undefined;
  key: Secret;
  clock: Clock;
  notify?: Notify | undefined;
  transport?: Transport | undefined;
}

export type Verb = "start" | "stop" | "restart";

/** `forbidden` means that the server's state does not allow it. `unknown` means that the request may have arrived. */
export type Answer = { outcome: "accepted" } | { outcome: "forbidden" | "unknown"; error: CreelError };

const Listed = z.object({
  count: z.coerce.number(),
  services: z.array(z.object({ id: z.union([z.string(), z.number()]).transform(String) })),
});
const Problem = z.object({ error_message: z.string() });

/** RakSmart's published API, which switches servers that were bought by hand. */
export class Services {
  readonly #send: Handler;

  constructor({ url = "https://rak-api.raksmart.com/rakapi/v2", key, ...options }: ServicesOptions) {
    // Creel's own ceiling, well clear of anything that a fleet's power switching needs.
    const limit = slidingWindow("60 calls a minute", 60, MINUTE);
    this.#send = httpStack({
      ...options,
      name: "The RakSmart API",
      url,
      authorize: () => ({ "x-api-key": key.reveal() }),
      retry: repeatReads,
      pacing: { limitsFor: () => [limit], remainingHeader: "x-ratelimit-remaining" },
    });
  }

  async ids(signal: AbortSignal): Promise<string[]> {
    const ids: string[] = [];
    for (;;) {
      const reply = await this.#send({ method: "GET", path: `/vps?limit=100&offset=${ids.length}`, signal });
      if (reply.status >= 400) throw refusal("GET /vps", reply);
      const { count, services } = parseReply("GET /vps", Listed, reply);
      ids.push(...services.map(({ id }) => id));
      if (services.length === 0 || ids.length >= count) return ids;
    }
  }

  async ask(service: string, verb: Verb, signal: AbortSignal): Promise<Answer> {
    const path = `/vps/${encodeURIComponent(service)}/${verb}`;
    try {
      const reply = await this.#send({ method: "POST", path, signal });
      if (reply.status < 400) return { outcome: "accepted" };
      const error = refusal(`POST ${path}`, reply);
      if (reply.status === 409) return { outcome: "forbidden", error };
      if (reply.status >= 500) return { outcome: "unknown", error };
      throw error;
    } catch (error) {
      if (error instanceof HttpFailure && error.sent) return { outcome: "unknown", error };
      throw error;
    }
  }
}

const MEANINGS = new Map<number, [code: ErrorCode, hint: string]>([
  [401, ["unauthorized", "Set RAKSMART_API_KEY to a key for RakSmart's v2 API. Those start with rpk_."]],
  [403, ["forbidden", "Check the key's permissions in the RakSmart console."]],
  [404, ["not_found", "Check the host's raksmartService, and provider.url."]],
  [429, ["rate_limited", "Try again later."]],
]);

function refusal(what: string, reply: HttpReply): CreelError {
  const said = Problem.safeParse(reply.json).data?.error_message;
  const trace = reply.headers["x-request-id"];
  const details = `${said ? `: ${quote(said)}` : ""}${trace ? ` (request ${quote(trace)})` : ""}`;
  const [code, hint] = MEANINGS.get(reply.status) ?? [
    reply.status >= 500 ? "provider_error" : "provider_refused",
    "Look at the server in the RakSmart console, then try again.",
  ];
  return new CreelError(code, `RakSmart answered ${what} with ${describeReply(reply)}${details}.`, { hint });
}
