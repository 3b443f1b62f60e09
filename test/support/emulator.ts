import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { cutOff } from "../../src/providers/http/transport.ts";

/**
 * What the clouds' emulators share. Reach one through `listen`, or through `transport` on a simulated clock.
 * Disposing of it throws if traffic departed from the cloud's OpenAPI document.
 * A subclass has `handle({ method, url, headers, body })`, which gives undefined when the connection is to break.
 */
export class Emulator {
  clock;
  /** Every request so far: `{at, route, id, body, status}`. */
  calls = [];
  violations = [];
  #api;
  #faults = [];
  #server;
  #running = new Set();
  #closed = new AbortController();

  /** `api` is `{ routes, base }`. */
  constructor(clock, api) {
    this.clock = clock;
    this.#api = api;
  }

  /**
   * Spoils the next requests to a route such as "POST /servers". `fault` is "lost-request", "lost-reply",
   * "failed-action", "late-timeout" (a 504 after the work was done), or one of the cloud's refusals.
   */
  fail(route, fault, times = 1) {
    if (!this.#api.routes[route]) throw new Error(`The emulator has no route ${route}.`);
    this.#faults.push(...Array.from({ length: times }, () => ({ route, fault })));
  }

  takeFault(route) {
    const index = this.#faults.findIndex((fault) => fault.route === route);
    return index < 0 ? undefined : this.#faults.splice(index, 1)[0].fault;
  }

  /** Gives the API's base URL. */
  async listen() {
    this.#server = createServer(async (request, response) => {
      const { method, url, headers } = request;
      const reply = await this.handle({
        method,
        url: `http://${headers.host}${url}`,
        headers,
        body: await text(request),
      });
      if (reply) response.writeHead(reply.status, reply.headers).end(reply.body);
      else response.destroy();
    });
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    return `http://127.0.0.1:${this.#server.address().port}${this.#api.base}`;
  }

  /** Carries a provider's requests here without a socket. */
  transport = async ({ method, url, headers, body }) => {
    const reply = await this.handle({ method, url: url.href, headers, body });
    if (!reply) throw cutOff(`${method} ${url.pathname}`, "other side closed");
    return { status: reply.status, headers: reply.headers, text: reply.body };
  };

  sleep(ms) {
    return this.clock.sleep(ms, AbortSignal.any([this.#closed.signal]));
  }

  /** Work that goes on after a reply, until the emulator is disposed of. */
  background(work) {
    const tracked = work
      .catch((error) => (this.#closed.signal.aborted ? undefined : Promise.reject(error)))
      .finally(() => this.#running.delete(tracked));
    this.#running.add(tracked);
    return tracked;
  }

  async idle() {
    while (this.#running.size > 0) await Promise.all(this.#running);
  }

  async [Symbol.asyncDispose]() {
    this.#server?.closeAllConnections();
    await this.#server?.[Symbol.asyncDispose]();
    this.#closed.abort();
    await this.idle();
    if (this.violations.length > 0) throw new Error([...new Set(this.violations)].join("\n"));
  }
}
