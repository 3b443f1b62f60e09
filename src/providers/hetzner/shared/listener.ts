import type { LoadBalancer } from "../../../config/types.ts";
import { GATEWAY_PORT } from "../../../openclaw/gateway.ts";
import { tlsRequired, unknownCertificate } from "../../shared-steps.ts";
import type { Project } from "../project.ts";

const TO_GATEWAY = {
  destination_port: GATEWAY_PORT,
  proxyprotocol: false,
  health_check: {
    protocol: "http",
    port: GATEWAY_PORT,
    interval: 3,
    timeout: 2,
    retries: 2,
    // /readyz would take every member out at once when a chat service is down.
    http: { domain: null, path: "/startupz", status_codes: ["2??"], tls: false },
  },
};

/** A conversation lives on one instance, and a model may think for minutes. Both times are Hetzner's longest. */
const SESSIONS = { sticky_sessions: true, cookie_name: "CREEL", cookie_lifetime: 86_400, timeout_idle: 300 };

export type Listener = Awaited<ReturnType<typeof listenerFor>>;

/** The one service that a load balancer has. */
export async function listenerFor({ api }: Project, balancer: LoadBalancer, signal: AbortSignal) {
  const { name, certificate, allowPlainHttp } = balancer;
  if (certificate === undefined) {
    if (allowPlainHttp) return { protocol: "http", listen_port: 80, ...TO_GATEWAY, http: SESSIONS };
    throw tlsRequired(name, "Hetzner project");
  }
  const found = await api.named("certificates", certificate, signal);
  if (!found) throw unknownCertificate(name, certificate, "Hetzner project");
  const http = { ...SESSIONS, certificates: [found.id], redirect_http: false };
  return { protocol: "https", listen_port: 443, ...TO_GATEWAY, http };
}
