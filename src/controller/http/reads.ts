import { type Context, Hono } from "hono";
import { z } from "zod";
import { assertRunning, selectInstance, selectPool } from "../../model/select.ts";
import { DAYS_KEPT } from "../../model/usage.ts";
import { readHistory } from "../../observe/history.ts";
import { MINUTE, SECOND, withTimeout } from "../../support/clock.ts";
import { CreelError, messageOf } from "../../support/errors.ts";
import { redactedJson } from "../../support/secret.ts";
import type { Controller, View } from "../controller.ts";
import type { HistoryPage, Logs, Overview, Series, Usage } from "../dashboard/browser/wire.ts";
import { type Authenticated, allow } from "./auth.ts";
import { HttpError } from "./errors.ts";
import { checked } from "./input.ts";
import { overview, usageSeen, viewLoad } from "./overview.ts";

const HOST_PATIENCE = 20 * SECOND;

const upTo = (most: number, otherwise: number) => z.coerce.number().int().min(1).max(most).default(otherwise);
const loadQuery = z.strictObject({ minutes: upTo(1440, 60) });
const historyQuery = z.strictObject({ limit: upTo(500, 30), target: z.string().max(200).optional() });
const usageQuery = z.strictObject({ days: upTo(DAYS_KEPT, 7) });
const logsQuery = z.strictObject({ lines: upTo(2000, 100) });

/** The routes that show the whole fleet. Only logs cost a call to a host, and none costs one to the provider. */
export function readRoutes(controller: Controller) {
  const readers = allow("read", "operator");
  return new Hono<Authenticated>()
    .get("/fleet", readers, (c) => {
      const { name, scope } = c.var.caller;
      return masked(c, { ...overview(controller, viewOf(controller)), caller: { name, scope } } satisfies Overview);
    })
    .get("/pools/:pool/load", readers, (c) => {
      const { minutes } = checked(loadQuery, c.req.query());
      const { name } = found(() => selectPool(controller.world.config, c.req.param("pool")));
      const { at, pools } = viewOf(controller);
      const points = (pools.get(name)?.series ?? []).filter((point) => point.at >= at - minutes * MINUTE);
      return c.json({ pool: name, points: points.map(viewLoad) } satisfies Series);
    })
    .get("/usage", readers, async (c) => {
      const { days } = checked(usageQuery, c.req.query());
      return masked(c, (await usageSeen(controller, viewOf(controller), days)) satisfies Usage);
    })
    .get("/history", readers, async (c) => {
      const entries = await readHistory(controller.world, checked(historyQuery, c.req.query()));
      return c.json({ entries: entries.reverse() } satisfies HistoryPage);
    })
    .get("/instances/:instance/logs", readers, async (c) => {
      const { lines } = checked(logsQuery, c.req.query());
      const instance = found(() => selectInstance(viewOf(controller).observation.instances, c.req.param("instance")));
      const { clock, connections } = controller.world;
      const tail = withTimeout({ clock, signal: c.req.raw.signal }, HOST_PATIENCE, async (signal) => {
        assertRunning(instance);
        return (await connections.open(instance, signal)).service.tail(lines, signal);
      }).catch((error: unknown) => {
        if (error instanceof CreelError) throw withStatus(error.code === "not_running" ? 409 : 502, error);
        throw new HttpError(502, "host_unreachable", `${instance.name}: ${messageOf(error)}.`, "Try again.");
      });
      return c.json({ instance: instance.name, lines: await tail } satisfies Logs);
    });
}

export function viewOf({ view }: Controller): View {
  if (view) return view;
  throw new HttpError(503, "not_ready", "The controller has not seen the fleet yet.", "Try again shortly.");
}

/** Notes quote hosts and providers. */
function masked(c: Context, document: object): Response {
  return c.body(redactedJson(document), 200, { "content-type": "application/json" });
}

function found<T>(select: () => T): T {
  try {
    return select();
  } catch (error) {
    throw error instanceof CreelError && error.code.startsWith("unknown_") ? withStatus(404, error) : error;
  }
}

function withStatus(status: HttpError["status"], { code, message, hint }: CreelError): HttpError {
  return new HttpError(status, code, message, hint);
}
