import { type EventEmitter, once } from "node:events";
import { createServer, type IncomingMessage, type RequestListener } from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import PQueue from "p-queue";
import type { FleetConfig, Listener } from "../../config/types.ts";
import { HOUR, MINUTE, SECOND } from "../../support/clock.ts";
import { CreelError, messageOf, usageError } from "../../support/errors.ts";
import { readText } from "../../support/text.ts";
import type { Controller } from "../controller.ts";

/** How long answers under way may go on once their listener closes. */
const GRACE = 30 * SECOND;
/** The time limits are on receiving a request. An answer may take as long as it likes. */
const LIMITS = { headersTimeout: 20 * SECOND, requestTimeout: 2 * MINUTE, keepAliveTimeout: 65 * SECOND };

export interface Site extends Listener {
  /** Its place in `fleet.yaml`. */
  key: string;
  request: RequestListener;
  upgrade?(incoming: IncomingMessage, socket: Duplex, head: Buffer): void;
}

type Listening = Awaited<ReturnType<typeof listen>>;

/**
 * Serves what the config asks for, now and after each reload. An address that fails at the start is an error;
 * later it is an alert, and is tried again.
 */
export async function serveSites(controller: Controller, sitesOf: (config: FleetConfig) => Site[]) {
  const open = new Map<string, Listening>();
  const closing = new Set<Promise<void>>();
  const turns = new PQueue({ concurrency: 1 });
  const ended = new AbortController();

  function close(key: string, listening: Listening): void {
    open.delete(key);
    const closed = listening.close().finally(() => closing.delete(closed));
    closing.add(closed);
  }

  async function converge(fail: (site: Site, error: unknown) => void): Promise<void> {
    const sites = ended.signal.aborted ? [] : sitesOf(controller.world.config);
    const outdated = [...open].filter(([key, { site }]) => !sites.some((next) => next.key === key && fits(site, next)));
    // A site that moves serves on until its new address works, unless some site needs its port.
    for (const [key, listening] of outdated) {
      const inTheWay = sites.some(({ listen }) => listen.port === listening.site.listen.port);
      if (inTheWay || !sites.some((site) => site.key === key)) close(key, listening);
    }
    for (const site of sites) {
      try {
        const current = open.get(site.key);
        if (current && fits(current.site, site)) {
          await current.renew(site);
          continue;
        }
        const next = await listen(controller, site);
        if (current) close(site.key, current);
        open.set(site.key, next);
      } catch (error) {
        fail(site, error);
      }
    }
  }

  const alert = ({ key }: Site, error: unknown) =>
    controller.alert({ key: `listen:${key}`, level: "error", text: messageOf(error) });
  const follow = () => turns.add(() => converge(alert));
  const dispose = async () => {
    ended.abort();
    controller.events.off("reloaded", follow);
    await follow();
    await Promise.all(closing);
  };

  await using unlessServing = new AsyncDisposableStack();
  unlessServing.defer(dispose);
  controller.events.on("reloaded", follow);
  await turns.add(() =>
    converge((_, error) => {
      throw error;
    }),
  );
  // Certificates are renewed on disk, with no change to fleet.yaml.
  const hourly = async () => {
    for (;;) await controller.world.clock.sleep(HOUR, ended.signal).then(follow);
  };
  hourly().catch(() => {});
  return unlessServing.move();
}

function fits(a: Listener, b: Listener): boolean {
  return urlOf(a) === urlOf(b);
}

function urlOf({ listen: { host, port }, tls }: Listener): string {
  return `${tls ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${port}`;
}

async function listen(controller: Controller, site: Site) {
  const secure = site.tls && createSecureServer(LIMITS);
  const server = secure ?? createServer(LIMITS);
  const renew = async ({ key, tls }: Site) => {
    if (!secure || !tls) return;
    try {
      secure.setSecureContext({ cert: await readText(tls.cert), key: await readText(tls.key) });
    } catch (error) {
      const hint = error instanceof CreelError ? error.hint : "Name a PEM certificate and its own unencrypted key.";
      throw usageError("bad_certificate", `${key}.tls cannot be used: ${messageOf(error)}`, hint);
    }
  };
  await renew(site);

  const sockets = new Set<Socket>();
  server.on("connection", (socket: Socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  const answering = new Set<Promise<unknown>>();
  const track = (answer: EventEmitter) => {
    const over: Promise<unknown> = new Promise((resolve) => answer.once("close", resolve)).then(() =>
      answering.delete(over),
    );
    answering.add(over);
  };
  server.on("request", (_, outgoing) => track(outgoing)).on("request", site.request);
  if (site.upgrade) server.on("upgrade", (_, socket) => track(socket)).on("upgrade", site.upgrade);
  await once(server.listen(site.listen), "listening").catch((error: unknown) => {
    const hint = `Stop what uses that address, or change ${site.key}.listen.`;
    throw usageError("port_unavailable", `${urlOf(site)} cannot be served: ${messageOf(error)}`, hint);
  });
  server.on("error", (error) => controller.log.warn(`${urlOf(site)}: ${error.message}`));
  controller.log.info({ url: urlOf(site) }, `${site.key} listens on ${urlOf(site)}`);

  return {
    renew,
    site,
    /** Frees the port at once. */
    async close(): Promise<void> {
      server.close();
      const done = new AbortController();
      await Promise.race([Promise.all(answering), controller.world.clock.sleep(GRACE, done.signal)]);
      done.abort();
      for (const socket of sockets) socket.destroy();
    },
  };
}
