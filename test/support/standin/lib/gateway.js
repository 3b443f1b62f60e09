import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { openChannels } from "./channels.js";
import { loadConfig } from "./config.js";
import { attributable, serveHttp } from "./http.js";
import { loadPlugins } from "./plugins.js";
import { serveRpc } from "./rpc.js";
import { fatal, migrate, stateDir, VERSION } from "./state.js";

export async function runGateway(flags) {
  const config = loadConfig();
  const settings = config.values.gateway;
  if (settings?.mode !== "local") throw fatal("Gateway start blocked: set gateway.mode=local.");
  await claimState();
  migrate();

  let draining = false;
  const gateway = {
    config,
    plugins: await loadPlugins(config.values),
    channels: openChannels(config),
    active: 0,
    lease: undefined,
    suspension: () => (gateway.lease?.expiresAtMs > Date.now() ? gateway.lease : undefined),
    closed: () => draining || gateway.suspension() !== undefined,
    accepts: (token) => !!token && token === (config.values.gateway.auth?.token ?? process.env.OPENCLAW_GATEWAY_TOKEN),
    exitIfDrained: () => draining && gateway.active === 0 && process.exit(0),
  };
  process.on("SIGTERM", () => {
    console.log(`[gateway] received SIGTERM; draining ${gateway.active} turn(s)`);
    draining = true;
    gateway.exitIfDrained();
  });

  const port = Number(flags.port ?? process.env.OPENCLAW_GATEWAY_PORT ?? settings.port ?? 18789);
  const custom = (flags.bind ?? settings.bind) === "custom" ? [settings.customBindHost] : [];
  for (const host of new Set(["127.0.0.1", ...custom])) {
    const server = createServer((request, response) => serveHttp(gateway, request, response));
    server.on("upgrade", (request, socket) =>
      attributable(gateway, request)
        ? serveRpc(gateway, request, socket)
        : socket.end("HTTP/1.1 403 Forbidden\r\n\r\n"),
    );
    await once(server.listen(port, host), "listening");
  }
  console.log(`[gateway] OpenClaw ${VERSION} ready on port ${port}`);
}

/** An abstract socket ends with its process and is not copied with a disk, unlike a lock file. Only Linux has them. */
async function claimState() {
  if (process.platform !== "linux") return;
  const name = `\0openclaw-standin-${createHash("sha1").update(stateDir).digest("hex")}`;
  await once(createServer().listen(name), "listening").catch(() => {
    throw fatal(`Another gateway already uses ${stateDir}.`);
  });
}
