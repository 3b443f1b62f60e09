import { SECOND } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import type { World } from "../cloud/backend.ts";
import type { Cloud } from "../cloud/cloud.ts";
import { Refusal } from "../cloud/refusal.ts";
import { type ApiKey, authenticate } from "./auth.ts";
import { type Handler, jsonReply, parseJson, type Request, refusalReply } from "./http.ts";
import { type Limits, RateLimiter } from "./limits.ts";
import { idempotently } from "./receipts.ts";
import { router } from "./routes.ts";

const LARGEST_BODY = 2 ** 20;

export interface Access {
  keys: readonly ApiKey[];
  limits: Limits;
}

function classesOf({ method, path }: Request): (keyof Limits)[] {
  if (method === "GET") return ["reads"];
  return method === "POST" && path === "/v1/servers" ? ["writes", "creations"] : ["writes"];
}

/** The signed API as a function from request to reply. */
export function createApi(world: World, cloud: Cloud, { keys, limits }: Access): Handler {
  const limiter = new RateLimiter(limits);
  const route = router(cloud);
  const once = idempotently(world);

  async function answer(request: Request, headers: Record<string, string>): Promise<string> {
    const { method, path, body } = request;
    if (body.length > LARGEST_BODY) throw new Refusal("too_large", `The body is over ${LARGEST_BODY} bytes.`);
    const { key, scope } = authenticate(request, keys, world.clock.now());

    const { remaining, wait } = limiter.take(key, classesOf(request), world.clock.now());
    headers["x-ratelimit-remaining"] = String(remaining);
    if (wait !== undefined) {
      headers["retry-after"] = String(Math.ceil(wait / SECOND));
      throw new Refusal("rate_limited", `Too many requests. Try again in ${headers["retry-after"]} s.`);
    }
    if (method !== "GET" && scope === "read") throw new Refusal("insufficient_scope", "This key may only read.");

    const action = route(method, path);
    const act = async () => JSON.stringify(await action(parseJson(body)));
    return method === "GET" ? act() : once(key, request, act);
  }

  return async (request) => {
    const headers = { date: new Date(world.clock.now()).toUTCString() };
    const reply = await answer(request, headers).then(jsonReply, (error) => {
      if (error instanceof Refusal) return refusalReply(error);
      world.log(`${request.method} ${request.path} failed: ${messageOf(error)}`);
      return refusalReply(new Refusal("internal_error", messageOf(error)));
    });
    return { ...reply, headers: { ...reply.headers, ...headers } };
  };
}
