import { once } from "node:events";
import { createServer } from "node:http";
import type { Duplex } from "node:stream";
import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import PQueue from "p-queue";
import { isRunning, type Running } from "../../model/instance.ts";
import { MINUTE, withTimeout } from "../../support/clock.ts";
import { CreelError, hasCode, messageOf } from "../../support/errors.ts";
import type { Controller, View } from "../controller.ts";
import { authenticate, unauthorised } from "../http/auth.ts";
import { errorResponse, notFound } from "../http/errors.ts";
import { Tokens } from "../http/tokens.ts";
import { type AgentEnv, agentRoutes } from "./routes.ts";

const LINKING_AT_ONCE = 16;
const LINKING_TIMEOUT = MINUTE;
const PAUSE_AFTER_FAILURE = MINUTE;
const CONNECTIONS_EACH = 32;

/** The leader's line to each running agent: a reverse forward, a token, and the file on the host that names both. */
export class Links implements AsyncDisposable {
  readonly #controller: Controller;
  readonly #tokens: Tokens;
  readonly #app: Hono<AgentEnv>;
  readonly #linking = new PQueue({ concurrency: LINKING_AT_ONCE });
  /** By instance. */
  readonly #links = new Map<string, { server: string; cut: AbortController; ended: Promise<void> }>();
  /** The instances that there were when tokens were last revoked. */
  #known: string | undefined;
  #sweeping: Promise<void> | undefined;

  constructor(controller: Controller) {
    this.#controller = controller;
    this.#tokens = new Tokens(controller.world);
    this.#app = new Hono<AgentEnv>()
      .use(authenticate(this.#tokens))
      .use(async (c, next) => {
        const { name, managed } = c.var.caller;
        // Not even an operator's token works from here, so nothing on an agent's host can approve anything.
        if (!managed || name !== c.env.instance) throw unauthorised("Use the token in this host's controller.json.");
        await next();
      })
      .route("/v1", agentRoutes(controller))
      .notFound(notFound)
      .onError(errorResponse);
    controller.events.on("observed", this.#follow).on("leadership", this.#cutAll);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#controller.events.off("observed", this.#follow).off("leadership", this.#cutAll);
    this.#cutAll();
    await Promise.all([this.#sweeping, ...[...this.#links.values()].map(({ ended }) => ended)]);
  }

  readonly #cutAll = (): void => {
    this.#known = undefined;
    for (const { cut } of this.#links.values()) cut.abort();
  };

  readonly #follow = ({ observation: { instances } }: View): void => {
    if (!this.#controller.leads) return;
    const servers = new Map(instances.map(({ name, server }) => [name, server?.id]));
    for (const [name, { server, cut }] of this.#links) if (servers.get(name) !== server) cut.abort();
    for (const instance of instances.filter(isRunning)) {
      const { name, server, host } = instance;
      if (!host.setup || this.#links.has(name)) continue;
      const cut = new AbortController();
      const ended = this.#hold(instance, cut.signal)
        .catch((error: unknown) => this.#setback(name, error, cut.signal))
        .finally(() => this.#links.delete(name));
      this.#links.set(name, { server: server.id, cut, ended });
    }
    this.#sweeping ??= this.#revokeAllBut([...servers.keys()])
      .catch((error: unknown) => this.#controller.log.warn(`Could not revoke old tokens: ${messageOf(error)}`))
      .finally(() => {
        this.#sweeping = undefined;
      });
  };

  /** Serves one instance until the link is cut or its connection ends. */
  async #hold(instance: Running, cut: AbortSignal): Promise<void> {
    const { name } = instance;
    const { clock, connections } = this.#controller.world;
    const host = await connections.open(instance, cut);
    using stack = new DisposableStack();
    const { accept } = stack.use(this.#serverFor(name));
    const link = async (signal: AbortSignal) => {
      const { port } = stack.use(await host.listen(accept, signal));
      const token = await this.#tokens.create({ name, scope: "agent", managed: true });
      await host.writeController({ url: `http://127.0.0.1:${port}`, token }, signal);
    };
    const over = AbortSignal.any([cut, host.closed]);
    await this.#linking.add(() => withTimeout({ clock, signal: over }, LINKING_TIMEOUT, link));
    if (!over.aborted) await once(over, "abort");
  }

  #serverFor(instance: string): { accept(stream: Duplex): void } & Disposable {
    const fetch = (request: Request) => this.#app.fetch(request, { instance });
    const server = createServer(getRequestListener(fetch, { overrideGlobalObjects: false }));
    const streams = new Set<Duplex>();
    return {
      accept(stream) {
        streams.add(stream.once("close", () => streams.delete(stream)));
        server.emit("connection", stream);
        // The oldest gives way, so that connections left open cannot lock the agent out.
        for (const oldest of streams.values().take(Math.max(0, streams.size - CONNECTIONS_EACH))) {
          streams.delete(oldest.destroy());
        }
      },
      [Symbol.dispose]() {
        for (const stream of streams) stream.destroy();
      },
    };
  }

  async #setback(name: string, error: unknown, cut: AbortSignal): Promise<void> {
    if (cut.aborted || hasCode(error, "host_unreachable")) return;
    const hint = error instanceof CreelError ? ` ${error.hint}` : "";
    const text = `The agent on ${name} cannot reach the controller: ${messageOf(error)}${hint}`;
    this.#controller.alert({ key: `link:${name}`, level: "warning", text });
    await this.#controller.world.clock.sleep(PAUSE_AFTER_FAILURE, cut).catch(() => {});
  }

  async #revokeAllBut(names: readonly string[]): Promise<void> {
    if (this.#known === names.join()) return;
    const present = new Set(names);
    for (const { name, managed } of await this.#tokens.list()) {
      if (managed && !present.has(name)) await this.#tokens.revoke(name);
    }
    this.#known = names.join();
  }
}
