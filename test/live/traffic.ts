import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { z } from "zod";
import type { StepName } from "./assumption.ts";

export interface Exchange {
  /** Such as "GET /servers/7", without the query. */
  line: string;
  /** The step that sent it. Undefined for a probe between steps. */
  step: StepName | undefined;
  request: unknown;
  status: number;
  headers: Headers;
  reply: unknown;
}

/** What undici publishes about a request. */
interface Message {
  request: { origin: string; method: string; path: string; headers: string[]; body: Buffer | null };
  response: { statusCode: number; headers: Buffer[] };
  chunk: Buffer;
}

/**
 * The provider's replies to this process, in the order of their arrival. It listens to undici's diagnostics channels, so
 * the requests take the path that they always take. It keeps no request header, and nothing here is written to disk.
 */
export class Traffic implements Disposable {
  readonly exchanges: Exchange[] = [];
  step: StepName | undefined;
  /** Where the requests go. */
  origin: string | undefined;
  readonly #open = new WeakMap<Message["request"], Omit<Exchange, "reply"> & { chunks: Buffer[] }>();
  readonly #listeners = new Set<(exchange: Exchange) => void>();
  readonly #subscriptions = new DisposableStack();

  constructor() {
    this.#subscribe("create", ({ request }) => {
      const { origin, method, path, headers, body } = request;
      if (headers[headers.indexOf("user-agent") + 1] !== "creel") return;
      this.origin ??= origin;
      const line = `${method} ${path.replace(/^.*?\/v\d+(?=\/)|\?.*/g, "")}`;
      const sent = { line, step: this.step, request: parsed(String(body)) };
      this.#open.set(request, { ...sent, status: 0, headers: new Headers(), chunks: [] });
    });
    this.#subscribe("headers", ({ request, response: { statusCode, headers } }) => {
      const open = this.#open.get(request);
      if (!open) return;
      open.status = statusCode;
      for (let at = 0; at < headers.length; at += 2) {
        open.headers.append(String(headers[at]), headers[at + 1]?.toString("latin1") ?? "");
      }
    });
    this.#subscribe("bodyChunkReceived", ({ request, chunk }) =>
      this.#open.get(request)?.chunks.push(Buffer.from(chunk)),
    );
    this.#subscribe("trailers", ({ request }) => {
      const open = this.#open.get(request);
      if (!open) return;
      const { chunks, ...rest } = open;
      const exchange = { ...rest, reply: parsed(Buffer.concat(chunks).toString()) };
      this.exchanges.push(exchange);
      for (const listener of this.#listeners) listener(exchange);
    });
  }

  /** The exchanges of a route, in which `*` stands for one segment: "DELETE /servers/*". */
  to(route: string, among: Exchange[] = this.exchanges): Exchange[] {
    const pattern = new RegExp(`^${route.replaceAll("*", "[^/]+")}$`);
    return among.filter(({ line }) => pattern.test(line));
  }

  /** The replies of a route that fit a schema. */
  replies<T>(route: string, schema: z.ZodType<T>, among?: Exchange[]): T[] {
    return this.to(route, among).flatMap(({ reply }) => schema.safeParse(reply).data ?? []);
  }

  /** The exchanges that came after this one. */
  since(exchange: Exchange): Exchange[] {
    return this.exchanges.slice(this.exchanges.indexOf(exchange) + 1);
  }

  /** Starts `probe` the moment that a request to the route is accepted. The list fills with what each one gives. */
  onAccepted<T>(route: string, probe: (exchange: Exchange) => Promise<T>): Promise<T>[] {
    const probes: Promise<T>[] = [];
    this.#listeners.add((exchange) => {
      if (!accepted(exchange) || this.to(route, [exchange]).length === 0) return;
      const probing = Promise.resolve(exchange).then(probe);
      // Whoever judges the probes hears of a failure, perhaps minutes from now.
      probing.catch(() => {});
      probes.push(probing);
    });
    return probes;
  }

  [Symbol.dispose](): void {
    this.#subscriptions.dispose();
  }

  #subscribe(event: string, hear: (message: Message) => void): void {
    const listener = (message: unknown) => hear(message as Message);
    subscribe(`undici:request:${event}`, listener);
    this.#subscriptions.defer(() => void unsubscribe(`undici:request:${event}`, listener));
  }
}

export const accepted = ({ status }: Exchange) => status < 300;

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
