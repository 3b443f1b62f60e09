import { joinNetwork } from "./networking.ts";
import { refuse } from "./refusal.ts";

function serviceOf(project, { http, ...service }) {
  if (service.protocol === "tcp") return service;
  const sessions = { cookie_name: "HCLBSTICKY", cookie_lifetime: 300, timeout_idle: 50, sticky_sessions: false };
  if (service.protocol === "http") return { ...service, http: { ...sessions, ...http } };
  if (!http?.certificates?.length) refuse("invalid_input", "https needs a certificate");
  for (const id of http.certificates) project.find("certificates", id, "invalid_input");
  return { ...service, http: { ...sessions, redirect_http: false, ...http } };
}

/** A target is `unknown` until the health checks have had their time. */
export function targetsOf(project, { targets, services }) {
  const { durations } = project.quirks;
  return targets.map(({ since, ...target }) => {
    const decided = project.clock.now() >= since + (durations.health ?? durations.default);
    const up =
      project.find("servers", target.server.id).status === "running" && !project.unhealthy.has(target.server.id);
    const status = decided ? (up ? "healthy" : "unhealthy") : "unknown";
    return { ...target, health_status: services.map(({ listen_port }) => ({ listen_port, status })) };
  });
}

/** Each checks its request, and gives what happens when the action ends. */
const actions = {
  add_target(project, balancer, { server: { id }, use_private_ip = false }) {
    const server = project.find("servers", id, "invalid_input");
    const shared = server.private_net.find(({ network }) => network === balancer.private_net[0]?.network);
    if (balancer.targets.some((target) => target.server.id === id)) refuse("target_already_defined");
    if (use_private_ip && balancer.private_net.length === 0) refuse("load_balancer_not_attached_to_network");
    if (use_private_ip && !shared) refuse("resolve_cloud_private_targets_error");
    if (balancer.targets.length >= balancer.load_balancer_type.max_targets) refuse("resource_limit_exceeded");
    const ip = use_private_ip ? shared.ip : server.public_net.ipv4.ip;
    return () =>
      balancer.targets.push({ type: "server", server: { id, ip }, use_private_ip, since: project.clock.now() });
  },
  remove_target(_project, balancer, { server: { id } }) {
    if (!balancer.targets.some((target) => target.server.id === id)) refuse("load_balancer_target_not_found");
    return () => (balancer.targets = balancer.targets.filter((target) => target.server.id !== id));
  },
  add_service(project, balancer, body) {
    if (balancer.services.some(({ listen_port }) => listen_port === body.listen_port))
      refuse("source_port_already_used");
    const service = serviceOf(project, body);
    return () => balancer.services.push(service);
  },
  update_service(project, balancer, body) {
    const old = balancer.services.find(({ listen_port }) => listen_port === body.listen_port) ?? refuse("not_found");
    const service = serviceOf(project, { ...old, ...body });
    return () => Object.assign(old, service);
  },
  delete_service: (_project, balancer, body) => () =>
    (balancer.services = balancer.services.filter(({ listen_port }) => listen_port !== body.listen_port)),
  attach_to_network(project, balancer, { network }) {
    if (balancer.private_net.length > 0) refuse("load_balancer_already_attached");
    const address = joinNetwork(project, network, balancer.location);
    return () => balancer.private_net.push(address);
  },
};

export const balancerRoutes = {
  "POST /load_balancers"(project, { body }) {
    const location = project.find("locations", body.location, "invalid_input");
    const addresses = body.network ? [joinNetwork(project, body.network, location)] : [];
    const balancer = project.add("load_balancers", {
      name: body.name,
      labels: body.labels,
      location,
      load_balancer_type: project.find("load_balancer_types", body.load_balancer_type, "invalid_input"),
      algorithm: body.algorithm ?? { type: "round_robin" },
      services: (body.services ?? []).map((service) => serviceOf(project, service)),
      targets: [],
      private_net: [],
      public_net: {
        enabled: true,
        ipv4: { ip: `203.0.113.${project.load_balancers.length + 1}`, dns_ptr: null },
        ipv6: { ip: null, dns_ptr: null },
      },
      protection: { delete: false },
      outgoing_traffic: 0,
      ingoing_traffic: 0,
      included_traffic: 0,
    });
    const join = () => (balancer.private_net = addresses);
    return { load_balancer: balancer, action: project.act("create_load_balancer", "load_balancer", balancer, join) };
  },
  "DELETE /load_balancers/{id}"(project, { id }) {
    const balancer = project.unlocked("load_balancers", id);
    if (balancer.protection.delete) refuse("protected", "load balancer is protected");
    const remove = () => project.remove("load_balancers", balancer);
    if (!project.quirks.laterChanges) return remove();
    return { action: project.act("delete_load_balancer", "load_balancer", balancer, remove) };
  },
  ...Object.fromEntries(
    Object.entries(actions).map(([name, check]) => [
      `POST /load_balancers/{id}/actions/${name}`,
      (project, { id, body }) => {
        const balancer = project.unlocked("load_balancers", id);
        return { action: project.act(name, "load_balancer", balancer, check(project, balancer, body)) };
      },
    ]),
  ),
};
