import { Refusal } from "../../src/sandbox/cloud/refusal.ts";

const reset = () => Object.assign(new Error("The connection was reset."), { code: "ECONNRESET" });

function errorReply(status, headers = {}) {
  const code = status === 429 ? "rate_limited" : "injected_fault";
  const body = JSON.stringify({ error: { code, message: `Injected ${status}.` } });
  return { status, headers: { "content-type": "application/json", ...headers }, body };
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/**
 * Faults for a test's sandbox. Each method gives a function that lifts its fault.
 * `on` is "POST /v1/servers" (exactly), a RegExp over such a line, or a function of the logged request;
 * without it, a fault meets any API request. `times` is 1 unless said otherwise, and may be Infinity.
 */
export class Faults {
  /** Every API request: { method, path, headers, text, body, at, status }. A lost reply has no status. */
  requests = [];
  /** Every request to the offline model, in the same form. */
  modelRequests = [];
  #clock;
  #rules = new Set();
  #ended = new AbortController();

  constructor(clock) {
    this.#clock = clock;
  }

  /** The request acts, and then the connection is cut. */
  loseReply({ on, times } = {}) {
    return this.#add("api", on, times, (next) => next().then(() => Promise.reject(reset())));
  }

  /** The connection is cut before the request acts. */
  loseRequest({ on, times } = {}) {
    return this.#add("api", on, times, () => Promise.reject(reset()));
  }

  /** A JSON error in place of the action, or with `afterActing` in place of its reply. */
  fail({ on, times, status = 500, retryAfter, afterActing = false } = {}) {
    return this.#add("api", on, times, async (next) => {
      if (afterActing) await next();
      return errorReply(status, retryAfter === undefined ? {} : { "retry-after": String(retryAfter) });
    });
  }

  html({ on, times, status = 502 } = {}) {
    const body = "<!doctype html><html><title>Bad Gateway</title><h1>Bad Gateway</h1></html>";
    return this.#add("api", on, times, async () => ({ status, headers: { "content-type": "text/html" }, body }));
  }

  /** The request acts, and half of its reply arrives. */
  cutOff({ on, times } = {}) {
    return this.#add("api", on, times, async (next) => {
      const { status, headers, body } = await next();
      const promised = { "content-length": String(Buffer.byteLength(body)), connection: "close" };
      return { status, headers: { ...headers, ...promised }, body: body.slice(0, body.length / 2) };
    });
  }

  delay(ms, { on, times } = {}) {
    return this.#add("api", on, times, this.#slowly(ms));
  }

  /** Until lifted, for a region, a plan or both. */
  noCapacity({ region, plan, times = Infinity } = {}) {
    const matches = (order) => (!region || region === order.region) && (!plan || plan === order.plan);
    return this.#add("admit", matches, times, () => {
      throw new Refusal("no_capacity", "There is no capacity for this plan in this region.");
    });
  }

  failBuild({ times } = {}) {
    return this.#add("build", undefined, times, () => Promise.reject(new Error("Injected fault.")));
  }

  slowBuild(ms, { times } = {}) {
    return this.#add("build", undefined, times, this.#slowly(ms));
  }

  /** `server` is an id; any server's without it. */
  failSnapshot({ server, times } = {}) {
    const matches = (id) => !server || id === server;
    return this.#add("snapshot", matches, times, () => Promise.reject(new Error("Injected fault.")));
  }

  slowSnapshot(ms, { server, times } = {}) {
    return this.#add("snapshot", (id) => !server || id === server, times, this.#slowly(ms));
  }

  /** Until lifted. OpenClaw retries a 500 for minutes; a 400 or 401 fails the turn sooner. */
  failModel({ status = 500, times = Infinity } = {}) {
    return this.#add("model", undefined, times, async () => errorReply(status));
  }

  /** Until lifted. */
  slowModel(ms, { times = Infinity } = {}) {
    return this.#add("model", undefined, times, this.#slowly(ms));
  }

  /** Answers for the model until lifted: `reply(next, request)` gives { status, headers, body }. */
  scriptModel(reply) {
    return this.#add("model", undefined, Infinity, reply);
  }

  clear() {
    this.#rules.clear();
  }

  /** Also cuts short the delays that are under way. */
  end() {
    this.clear();
    this.#ended.abort();
  }

  aroundHandler(handle) {
    return async (request) => {
      const { method, path, headers } = request;
      const text = request.body.toString();
      const entry = { method, path, headers, text, body: parsed(text), at: this.#clock.now(), status: undefined };
      const toModel = path.startsWith("/model/");
      (toModel ? this.modelRequests : this.requests).push(entry);
      const reply = await this.#through(toModel ? "model" : "api", entry, () => handle(request));
      entry.status = reply.status;
      return reply;
    };
  }

  aroundMachines(machines) {
    // A simulated clock must stand still while real files and processes are at work.
    const held = (work) => (work instanceof Promise && this.#clock.hold ? this.#clock.hold(work) : work);
    return new Proxy(machines, {
      get:
        (_, step) =>
        (...args) =>
          this.#through(step, args[0], () => held(machines[step](...args))),
    });
  }

  #slowly(ms) {
    return (next) => this.#clock.sleep(ms, this.#ended.signal).then(next);
  }

  #add(place, on, times, act) {
    const rule = { place, on, left: times ?? 1, act };
    this.#rules.add(rule);
    return () => void this.#rules.delete(rule);
  }

  #through(place, subject, next) {
    const matches = (on) => {
      if (typeof on === "function") return on(subject);
      const line = `${subject.method} ${subject.path}`;
      return on instanceof RegExp ? on.test(line) : on === undefined || on === line;
    };
    const rule = [...this.#rules].find((rule) => rule.place === place && rule.left > 0 && matches(rule.on));
    if (!rule) return next();
    rule.left--;
    return rule.act(next, subject);
  }
}
