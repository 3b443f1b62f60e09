import type { z } from "zod";
import { SECOND } from "../../support/clock.ts";
import { type Handler, HttpFailure, type HttpRequest, isTransient } from "../http/handler.ts";
import { tokenBucket } from "../http/limits.ts";
import { parseReply } from "../http/reply.ts";
import { type RetryPolicy, repeatReads } from "../http/retry.ts";
import { type ApiOptions, httpStack } from "../http/stack.ts";
import { because } from "../writes.ts";
import { reasonIn, refusal } from "./errors.ts";
import { type Kind, many, one, Page, type Wire } from "./wire.ts";

export const PAGE_SIZE = 50;

/** A firewall stays in use for a moment after its last server is deleted. */
const PASSING = ["conflict", "resource_in_use"];

/** PUT and DELETE can be repeated blindly. A POST that may have arrived is left to `Writer`, which looks first. */
const retry: RetryPolicy = (request, outcome) =>
  (!(outcome instanceof HttpFailure) && PASSING.includes(reasonIn(outcome) ?? "")) ||
  (request.method === "POST" ? repeatReads(request, outcome) : isTransient(outcome));

/** Hetzner's REST conventions: authentication, error bodies and pages. */
export class Api {
  readonly #send: Handler;

  constructor({ url = "https://api.hetzner.cloud/v1", token, ...options }: ApiOptions) {
    const limit = tokenBucket("3,600 calls an hour", 3600, SECOND);
    this.#send = httpStack({
      ...options,
      name: "The Hetzner API",
      url,
      authorize: () => ({ authorization: `Bearer ${token.reveal()}` }),
      retry,
      pacing: { limitsFor: () => [limit], remainingHeader: "ratelimit-remaining" },
    });
  }

  /** Gives a function that reads the reply by a schema, since one reply may hold several things. */
  async call(request: HttpRequest): Promise<<T>(schema: z.ZodType<T>) => T> {
    const what = `${request.method} ${request.path.split("?")[0]}`;
    const reply = await this.#send(request);
    if (reply.status >= 400) throw refusal(what, reply);
    return (schema) => parseReply(what, schema, reply);
  }

  /** Undefined if there is none. Unlike a list, it is never stale. */
  async get<K extends Kind>(kind: K, id: number | string, signal: AbortSignal): Promise<Wire<K> | undefined> {
    try {
      const path = `/${kind}/${encodeURIComponent(id)}`;
      return (await this.call({ method: "GET", path, fresh: true, signal }))(one(kind));
    } catch (error) {
      if (because(error, "not_found")) return undefined;
      throw error;
    }
  }

  /** Pages shift while they are read, so they are ordered by id and an item that comes twice counts once. */
  async list<K extends Kind>(
    kind: K,
    filter: Record<string, string>,
    signal: AbortSignal,
    { fresh = false } = {},
  ): Promise<Wire<K>[]> {
    const query = new URLSearchParams({ ...filter, per_page: String(PAGE_SIZE) });
    if (kind !== "server_types") query.set("sort", "id:asc");
    const found = new Map<number, Wire<K>>();
    for (let page = 1; ; ) {
      const read = await this.call({ method: "GET", path: `/${kind}?${query}&page=${page}`, fresh, signal });
      for (const item of read(many(kind))) found.set(item.id, item);
      const next = read(Page).meta.pagination.next_page;
      if (!next || next <= page) return [...found.values()];
      page = next;
    }
  }

  async named<K extends Kind>(kind: K, name: string, signal: AbortSignal): Promise<Wire<K> | undefined> {
    return (await this.list(kind, { name }, signal))[0];
  }
}
