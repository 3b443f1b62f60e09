import { SECOND } from "../../support/clock.ts";
import { type ApiOptions, bearerApi, type Call } from "../http/bearer.ts";
import { HttpFailure, isTransient } from "../http/handler.ts";
import { tokenBucket } from "../http/limits.ts";
import { type RetryPolicy, repeatReads } from "../http/retry.ts";
import { tolerating } from "../writes.ts";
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
  readonly call: Call;

  constructor({ url = "https://api.hetzner.cloud/v1", ...options }: ApiOptions) {
    const limit = tokenBucket("3,600 calls an hour", 3600, SECOND);
    this.call = bearerApi({
      ...options,
      name: "The Hetzner API",
      url,
      refusal,
      retry,
      pacing: { limitsFor: () => [limit], remainingHeader: "ratelimit-remaining" },
    });
  }

  /** Undefined if there is none. Unlike a list, it is never stale. */
  async get<K extends Kind>(kind: K, id: number | string, signal: AbortSignal): Promise<Wire<K> | undefined> {
    const path = `/${kind}/${encodeURIComponent(id)}`;
    const read = await this.call({ method: "GET", path, fresh: true, signal }).catch(tolerating("not_found"));
    return read?.(one(kind));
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
