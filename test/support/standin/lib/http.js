import { json } from "node:stream/consumers";
import { runTurn } from "./agent.js";
import { VERSION } from "./state.js";

export async function serveHttp(gateway, request, response) {
  const send = (status, type, body) =>
    response.writeHead(status, { "content-type": `${type}; charset=utf-8` }).end(body);
  const reply = (status, body) => send(status, "application/json", JSON.stringify(body));
  const refuse = (status, type, message) => reply(status, { error: { message, type } });
  const [path] = request.url.split("?");
  const settings = gateway.config.values.gateway;
  const closed = gateway.closed();

  if (/^\/healthz?$/.test(path)) return reply(200, { ok: true, status: "live" });
  if (!attributable(gateway, request)) {
    return refuse(403, "proxy_attribution_required", "Proxy client attribution is required.");
  }
  if (/^\/readyz?$/.test(path)) {
    const failing = closed ? ["gateway-draining"] : gateway.channels.failing();
    return reply(failing.length > 0 ? 503 : 200, { ready: failing.length === 0, failing });
  }
  if (/^\/startupz?$/.test(path)) {
    return reply(closed ? 503 : 200, { ok: !closed, status: closed ? "draining" : "started", version: VERSION });
  }

  const route = gateway.plugins.route(path);
  const isApi = settings.http?.endpoints?.chatCompletions?.enabled && /^\/v1\/(models|chat\/completions)$/.test(path);
  if (!route && !isApi) {
    const wantsPage = request.method === "GET" && !request.headers.accept?.startsWith("application/json");
    const isPage = wantsPage && settings.controlUi?.enabled !== false && !path.startsWith("/api/");
    return isPage
      ? send(200, "text/html", "<!doctype html><title>OpenClaw Control</title>")
      : send(404, "text/plain", "Not Found");
  }
  if (closed)
    return refuse(503, "service_unavailable", "Gateway is temporarily unavailable while suspending or restarting");
  if (route?.auth !== "plugin" && !gateway.accepts(request.headers.authorization?.replace(/^Bearer /, ""))) {
    return refuse(401, "unauthorized", "Unauthorized");
  }
  if (route) return route.handler(request, response);
  if (path === "/v1/models") return reply(200, { object: "list", data: [{ id: "openclaw", object: "model" }] });

  const left = new AbortController();
  gateway.active++;
  response.on("close", () => {
    left.abort();
    gateway.active--;
    gateway.exitIfDrained();
  });
  try {
    const turn = await json(request);
    const { id, content } = await runTurn(gateway, turn, left.signal);
    const choices = (key) => [{ index: 0, [key]: { role: "assistant", content }, finish_reason: "stop" }];
    if (!turn.stream) return reply(200, { id, object: "chat.completion", choices: choices("message") });
    const chunk = JSON.stringify({ id, object: "chat.completion.chunk", choices: choices("delta") });
    return send(200, "text/event-stream", `data: ${chunk}\n\ndata: [DONE]\n\n`);
  } catch ({ status, message }) {
    console.log(`openai-compat: chat completion failed: ${message}`);
    return status < 500 ? refuse(status, "api_error", message) : refuse(500, "api_error", "internal error");
  }
}

/** Forwarding headers are believed only from a listed proxy, and refused from anyone else. */
export function attributable(gateway, { headers, socket }) {
  const forwarded = Object.keys(headers).some((name) => /^(x-forwarded-|forwarded$|x-real-ip$)/.test(name));
  return !forwarded || (gateway.config.values.gateway.trustedProxies ?? []).includes(socket.remoteAddress);
}
