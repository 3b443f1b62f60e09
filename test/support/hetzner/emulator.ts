import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { SECOND, systemClock } from "../../../src/support/clock.ts";
import { noMachines } from "./machines.ts";
import { violations } from "./openapi.ts";
import { Project } from "./project.ts";
import { Refusal, refuse } from "./refusal.ts";
import { routes } from "./routes.ts";

const HOURLY_LIMIT = 3600;

const withoutDeprecated = (key, value) => (key === "deprecated" ? undefined : value);

/**
 * Hetzner Cloud's API, for one project. Reach it through `listen`, or through `handle` on a simulated clock.
 * Disposing of it throws if Creel's traffic departed from the OpenAPI document.
 */
export class HetznerEmulator {
  token = "emulated0token0Zq8xW2mK5vB7nR4tY1uP9sD3fG6hJ0kL2cX5bN8mQ1wE4rT7y";
  readOnly = false;
  /** Calls left in the rate limit's bucket, which gains one a second. */
  remaining = HOURLY_LIMIT;
  /** Every request so far: `{at, route, id, body, status}`. */
  calls = [];
  violations = [];
  #faults = [];
  #refilledAt;
  #server;

  constructor({ clock = systemClock, machines = noMachines, quirks = {} } = {}) {
    this.clock = clock;
    this.project = new Project({ clock, machines, quirks });
    this.#refilledAt = clock.now();
  }

  /**
   * Spoils the next requests to a route such as "POST /servers". `fault` is "lost-request", "lost-reply",
   * "failed-action", "late-timeout" (a 504 after the work was done), or an error code to refuse with.
   */
  fail(route, fault, times = 1) {
    if (!routes[route]) throw new Error(`The emulator has no route ${route}.`);
    this.#faults.push(...Array.from({ length: times }, () => ({ route, fault })));
  }

  /** Gives the API's base URL. */
  async listen() {
    this.#server = createServer(async (request, response) => {
      const { method, url, headers } = request;
      const reply = await this.handle({ method, url, headers, body: await text(request) });
      if (reply) response.writeHead(reply.status, reply.headers).end(reply.body);
      else response.destroy();
    });
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    return `http://127.0.0.1:${this.#server.address().port}/v1`;
  }

  /** Gives undefined when the connection is to break. */
  async handle({ method, url, headers, body }) {
    const { pathname, searchParams: query } = new URL(url, "http://127.0.0.1");
    const route = `${method} ${pathname.replace(/^\/v1/, "").replace(/\/\d+/, "/{id}")}`;
    const request = { id: Number(/\/(\d+)/.exec(pathname)?.[1]), query, body: body ? JSON.parse(body) : undefined };
    const index = this.#faults.findIndex((fault) => fault.route === route);
    const fault = index < 0 ? undefined : this.#faults.splice(index, 1)[0].fault;
    if (fault === "lost-request") return undefined;

    let reply = await this.#answer(route, request, new Headers(headers).get("authorization"), fault);
    this.calls.push({ at: this.clock.now(), route, id: request.id, body: request.body, status: reply.status });
    // Hetzner's own CLI sends undeclared parameters and mistyped ids, which the real API puts up with.
    const lenient = new Headers(headers).get("user-agent")?.includes("hcloud");
    const found = violations(route, request, reply);
    this.violations.push(...found.filter((violation) => !lenient || violation.includes(": reply")));

    if (fault === "lost-reply") return undefined;
    if (fault === "late-timeout") reply = refusal(new Refusal("timeout"));
    return {
      status: reply.status,
      headers: {
        ...(reply.body && { "content-type": "application/json" }),
        "ratelimit-limit": String(HOURLY_LIMIT),
        "ratelimit-remaining": String(Math.floor(this.remaining)),
        "ratelimit-reset": String(Math.ceil(this.clock.now() / SECOND + HOURLY_LIMIT - this.remaining)),
        "x-correlation-id": `call-${this.calls.length}`,
      },
      body: JSON.stringify(reply.body, this.project.quirks.laterChanges ? withoutDeprecated : undefined) ?? "",
    };
  }

  async #answer(route, request, authorization, fault) {
    try {
      this.#charge();
      if (authorization !== `Bearer ${this.token}`) refuse("unauthorized", "unable to authenticate");
      if (this.readOnly && !route.startsWith("GET")) refuse("token_readonly", "the token is read-only");
      if (fault && !["lost-reply", "failed-action", "late-timeout"].includes(fault)) this.#refuse(fault);
      this.project.sabotaged = fault === "failed-action";
      const body = structuredClone(await (routes[route] ?? refuse("not_found"))(this.project, request));
      const created = route.startsWith("POST") || route === "DELETE /load_balancers/{id}";
      return { status: body ? (created ? 201 : 200) : 204, body };
    } catch (error) {
      if (error instanceof Refusal) return refusal(error);
      this.violations.push(`${route} broke the emulator: ${error.stack}`);
      return refusal(new Refusal("server_error"));
    }
  }

  #charge() {
    this.remaining = Math.min(HOURLY_LIMIT, this.remaining + (this.clock.now() - this.#refilledAt) / SECOND);
    this.#refilledAt = this.clock.now();
    if (this.remaining < 1) this.#refuse("rate_limit_exceeded");
    this.remaining--;
  }

  #refuse(code) {
    // The real API has been seen to quote the start of the token here.
    refuse(code, code === "rate_limit_exceeded" ? `limit reached for token ${this.token.slice(0, 32)}` : undefined);
  }

  async [Symbol.asyncDispose]() {
    this.#server?.closeAllConnections();
    await this.#server?.[Symbol.asyncDispose]();
    await this.project.close();
    if (this.violations.length > 0) throw new Error([...new Set(this.violations)].join("\n"));
  }
}

function refusal({ status, code, message }) {
  return { status, body: { error: { code, message, details: null } } };
}
