import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import { secureHeaders } from "hono/secure-headers";
import { agentRoutes } from "../agents/routes.ts";
import type { Controller } from "../controller.ts";
import { dashboard } from "../dashboard/dashboard.ts";
import { type Authenticated, allow, authenticate } from "./auth.ts";
import { errorResponse, notFound } from "./errors.ts";
import { serveSites } from "./listeners.ts";
import { openMetrics } from "./metrics.ts";
import { readRoutes } from "./reads.ts";
import { Tokens } from "./tokens.ts";

const [SELF, NONE] = [["'self'"], ["'none'"]];

const BROWSER_RULES = {
  contentSecurityPolicy: {
    defaultSrc: NONE,
    scriptSrc: SELF,
    styleSrc: SELF,
    imgSrc: SELF,
    connectSrc: SELF,
    baseUri: NONE,
    formAction: NONE,
    frameAncestors: NONE,
    // With no policy allowed, the browser itself refuses to turn any text into markup.
    requireTrustedTypesFor: ["'script'"],
    trustedTypes: NONE,
  },
  xFrameOptions: "DENY",
  // That would bind every other port of the host, and is its owner's to decide.
  strictTransportSecurity: false,
};

/** Serves health, metrics, the API and the dashboard. */
export async function serveHttp(controller: Controller): Promise<AsyncDisposable> {
  await using stack = new AsyncDisposableStack();
  const { registry } = stack.use(openMetrics(controller));
  const signedIn = authenticate(new Tokens(controller.world));

  const app = new Hono<Authenticated>()
    .use(secureHeaders(BROWSER_RULES), async (c, next) => {
      await next();
      c.header("cache-control", "no-store");
    })
    .get("/healthz", (c) => c.json({ ok: true }))
    .get("/readyz", (c) => {
      const ready = controller.view !== undefined && !controller.signal.aborted;
      return c.json({ ready, leads: controller.leads }, ready ? 200 : 503);
    })
    .get("/metrics", signedIn, allow("read", "operator"), async (c) =>
      c.body(await registry.metrics(), 200, { "content-type": registry.contentType }),
    )
    .route("/", dashboard())
    .use("/v1/*", signedIn)
    .route("/v1", readRoutes(controller))
    .route("/v1", agentRoutes(controller))
    .notFound(notFound)
    .onError((error, c) => {
      const response = errorResponse(error);
      if (response.status === 500) controller.log.error({ route: c.req.routePath }, error.message);
      return response;
    });

  const request = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  stack.use(await serveSites(controller, (config) => [{ ...config.controller, key: "controller", request }]));
  return stack.move();
}
