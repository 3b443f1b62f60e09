import { SECOND, systemClock } from "../../../src/support/clock.ts";
import { Emulator } from "../emulator.ts";
import { noMachines } from "../machines.ts";
import { violations } from "./openapi.ts";
import { Project } from "./project.ts";
import { Refusal, refuse } from "./refusal.ts";
import { routes } from "./routes.ts";

const HOURLY_LIMIT = 3600;

const withoutDeprecated = (key, value) => (key === "deprecated" ? undefined : value);

/** Hetzner Cloud's API, for one project. A refusal for `fail` is an error code. */
export class HetznerEmulator extends Emulator {
  token = "emulated0token0Zq8xW2mK5vB7nR4tY1uP9sD3fG6hJ0kL2cX5bN8mQ1wE4rT7y";
  readOnly = false;
  /** Calls left in the rate limit's bucket, which gains one a second. */
  remaining = HOURLY_LIMIT;
  project;
  #refilledAt;

  constructor({ clock = systemClock, machines = noMachines, quirks = {} } = {}) {
    super(clock, { routes, base: "/v1" });
    this.project = new Project({ emulator: this, machines, quirks });
    this.#refilledAt = clock.now();
  }

  async handle({ method, url, headers, body }) {
    const { pathname, searchParams: query } = new URL(url, "http://127.0.0.1");
    const route = `${method} ${pathname.replace(/^\/v1/, "").replace(/\/\d+/, "/{id}")}`;
    const request = { id: Number(/\/(\d+)/.exec(pathname)?.[1]), query, body: body ? JSON.parse(body) : undefined };
    const fault = this.takeFault(route);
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
}

function refusal({ status, code, message }) {
  return { status, body: { error: { code, message, details: null } } };
}
