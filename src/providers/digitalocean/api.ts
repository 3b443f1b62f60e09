import { HOUR, MINUTE } from "../../support/clock.ts";
import { type ApiOptions, bearerApi, type Call } from "../http/bearer.ts";
import { isTransient } from "../http/handler.ts";
import { slidingWindow } from "../http/limits.ts";
import { type RetryPolicy, repeatReads } from "../http/retry.ts";
import { tolerating } from "../writes.ts";
import { refusal } from "./errors.ts";
import { type Kind, many, one, Page, type Wire } from "./wire.ts";

export const PAGE_SIZE = 200;

/** A POST that may have arrived is left to `Writes`, which looks first. One about tags is harmless to repeat. */
const retry: RetryPolicy = (request, outcome) =>
  request.method === "POST" && !request.path.startsWith("/tags") ? repeatReads(request, outcome) : isTransient(outcome);

const pathOf = (kind: Kind) => (kind === "ssh_keys" ? "/account/keys" : `/${kind}`);

/** DigitalOcean's REST conventions: authentication, rate limits, error bodies and pages. */
export class Api {
  readonly call: Call;

  constructor({ url = "https://api.digitalocean.com/v2", ...options }: ApiOptions) {
    const always = [
      slidingWindow("250 calls a minute", 250, MINUTE),
      slidingWindow("5,000 calls an hour", 5000, HOUR),
    ] as const;
    const keyLists = slidingWindow("10 lists of SSH keys a minute", 10, MINUTE);
    this.call = bearerApi({
      ...options,
      name: "The DigitalOcean API",
      url,
      refusal,
      retry,
      pacing: {
        limitsFor: ({ path }) => (path.startsWith("/account/keys?") ? [keyLists, ...always] : always),
        remainingHeader: "ratelimit-remaining",
      },
    });
  }

  /** Undefined if there is none. */
  async get<K extends Kind>(kind: K, id: number | string, signal: AbortSignal): Promise<Wire<K> | undefined> {
    const path = `${pathOf(kind)}/${id}`;
    const read = await this.call({ method: "GET", path, fresh: true, signal }).catch(tolerating("not_found"));
    return read?.(one(kind));
  }

  /** Pages are asked for by number: the reply's own link could send the token to another host. */
  async list<K extends Kind>(
    kind: K,
    filter: Record<string, string>,
    signal: AbortSignal,
    { fresh = false } = {},
  ): Promise<Wire<K>[]> {
    const query = new URLSearchParams({ ...filter, per_page: String(PAGE_SIZE) });
    const found: Wire<K>[] = [];
    for (let page = 1; ; page++) {
      const read = await this.call({ method: "GET", path: `${pathOf(kind)}?${query}&page=${page}`, fresh, signal });
      const items = read(many(kind));
      found.push(...items);
      if (items.length === 0 || !read(Page).links?.pages?.next) return found;
    }
  }

  async create<K extends Kind>(kind: K, body: unknown, signal: AbortSignal): Promise<Wire<K>> {
    return (await this.call({ method: "POST", path: pathOf(kind), body, signal }))(one(kind));
  }

  /** Always one resource, by its id or a tag's name. What is gone needs no deleting. */
  async delete(kind: Kind, id: number | string, signal: AbortSignal): Promise<void> {
    await this.call({ method: "DELETE", path: `${pathOf(kind)}/${id}`, signal }).catch(tolerating("not_found"));
  }
}
