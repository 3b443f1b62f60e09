import { HOUR, MINUTE, SECOND, systemClock } from "../../../src/support/clock.ts";
import { Emulator } from "../emulator.ts";
import { noMachines } from "../machines.ts";
import { openApi } from "../openapi.ts";
import { Account } from "./account.ts";
import { notFound, Refusal, refuse } from "./refusal.ts";
import { routes } from "./routes.ts";

const violations = openApi("DIGITALOCEAN_OPENAPI", { prefix: "/v2" });

export const validating = violations !== undefined;

const ID = /(?<=\/(?:droplets|images|actions|tags|keys|firewalls|load_balancers|certificates)\/)[^/]+/g;
const ACCEPTED = ["POST /droplets", "POST /firewalls", "POST /load_balancers"];
const FAULTS_AFTER_ACTING = ["lost-reply", "failed-action", "late-timeout"];

/** DigitalOcean's API, for one account. A refusal for `fail` is the message of a 422, or `{ status, message }`. */
export class DigitalOceanEmulator extends Emulator {
  token = `dop_v1_${"0e5a1a7ed".padEnd(64, "7c41f09b")}`;
  account;
  /** Says which requests the token lacks the scope for. */
  forbids = (_route, _body) => false;

  constructor({ clock = systemClock, machines = noMachines, quirks = {} } = {}) {
    super(clock, { routes, base: "/v2" });
    this.account = new Account({ emulator: this, machines, quirks });
  }

  async handle({ method, url: address, headers: given, body }) {
    const [url, headers] = [new URL(address), new Headers(given)];
    const path = url.pathname.replace(/^\/v2|\/$/g, "");
    const route = `${method} ${path.replace(ID, "{id}")}`;
    const ids = (path.match(ID) ?? []).map(decodeURIComponent);
    const request = { url, id: ids[0], query: url.searchParams, body: body ? JSON.parse(body) : undefined };
    const fault = this.takeFault(route);
    if (fault === "lost-request") return undefined;

    let reply = await this.#answer(route, request, headers.get("authorization"), fault);
    this.calls.push({ at: this.clock.now(), route, id: request.id, body: request.body, status: reply.status });
    // The Python client sends undeclared parameters and empty fields, which the real API puts up with.
    const lenient = headers.get("user-agent")?.includes("python");
    const found = violations?.(route, request, reply) ?? [];
    this.violations.push(...found.filter((violation) => !lenient || violation.includes(": reply")));

    if (fault === "lost-reply") return undefined;
    if (fault === "late-timeout") reply = new Refusal(504, "Gateway timeout");
    const thisHour = this.#since(HOUR);
    return {
      status: reply.status,
      headers: {
        ...(reply.body && { "content-type": "application/json" }),
        "ratelimit-limit": "5000",
        "ratelimit-remaining": String(5000 - thisHour.length),
        "ratelimit-reset": String(Math.ceil(((thisHour[0]?.at ?? this.clock.now()) + HOUR) / SECOND)),
        ...reply.headers,
      },
      body: JSON.stringify(reply.body) ?? "",
    };
  }

  async #answer(route, request, authorization, fault) {
    try {
      if (authorization !== `Bearer ${this.token}`) refuse("Unable to authenticate you.", 401);
      this.#assertWithinLimits(route);
      if (this.forbids(route, request.body)) refuse("You are not authorized to perform this operation", 403);
      if (fault && !FAULTS_AFTER_ACTING.includes(fault)) refuse(fault.message ?? fault, fault.status);
      this.account.sabotaged = fault === "failed-action";
      const body = structuredClone(await (routes[route] ?? notFound)(this.account, request));
      const status = ACCEPTED.includes(route) ? 202 : route.startsWith("POST") ? 201 : 200;
      return { status: body ? status : 204, body };
    } catch (error) {
      if (error instanceof Refusal) return error;
      this.violations.push(`${route} broke the emulator: ${error.stack}`);
      return new Refusal(500, "Unexpected server-side error");
    }
  }

  #since(window) {
    const start = this.calls.findLastIndex(({ at }) => at <= this.clock.now() - window) + 1;
    return this.calls.slice(start).filter(({ status }) => status !== 429);
  }

  /** Only a burst says when to come back. */
  #assertWithinLimits(route) {
    const thisMinute = this.#since(MINUTE);
    const keyLists = thisMinute.filter((call) => route === "GET /account/keys" && call.route === route);
    const oldest = thisMinute.at(-250) ?? keyLists.at(-10);
    if (oldest) {
      const wait = Math.ceil((oldest.at + MINUTE - this.clock.now()) / SECOND);
      refuse("API rate limit exceeded.", 429, { "retry-after": String(wait) });
    }
    if (this.#since(HOUR).length >= 5000) refuse("API rate limit exceeded.", 429);
  }
}
