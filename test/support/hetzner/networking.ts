import { createHash } from "node:crypto";
import { isIP, isIPv6, SocketAddress } from "node:net";
import { refuse } from "./refusal.ts";

export const guardedBy = (project, firewall) =>
  project.servers.filter(({ public_net }) => public_net.firewalls.some(({ id }) => id === firewall.id));

export const membersOf = (resources, network) =>
  resources.filter(({ private_net }) => private_net.some((joined) => joined.network === network.id));

export function applyFirewalls(project, server) {
  const firewalls = server.public_net.firewalls.map(({ id }) => project.find("firewalls", id));
  const rules = firewalls
    .flatMap(({ rules }) => rules)
    .filter(({ direction }) => direction === "in")
    .map(({ protocol, port, source_ips }) => ({ protocol, port, sources: source_ips }));
  return project.machines.firewall(server.id, firewalls.length > 0 ? rules : undefined);
}

export function joinNetwork(project, id, location) {
  const network = project.find("networks", id, "invalid_input");
  const subnet = network.subnets.find(({ network_zone }) => network_zone === location.network_zone);
  if (!subnet) refuse("no_subnet_available");
  const host = project.nextId();
  return { network: network.id, ip: subnet.ip_range.replace(/\d+\.\d+\/\d+$/, `${host >> 8}.${host & 255}`) };
}

/** As Hetzner keeps a range. Written apart from Creel's own code for ranges, so that each checks the other. */
function stored(range) {
  const [written, length] = range.split("/");
  const family = isIPv6(written) ? "ipv6" : "ipv4";
  const { address } = new SocketAddress({ address: written, family });
  const binary = (group) =>
    group.includes(".")
      ? group.replace(/\d+\.?/g, (octet) => Number.parseInt(octet, 10).toString(2).padStart(8, "0"))
      : Number.parseInt(group, 16).toString(2).padStart(16, "0");
  const [head, tail = ""] = address.split("::").map((half) => half.split(":").filter(Boolean).map(binary).join(""));
  const bits = head.padEnd((family === "ipv6" ? 128 : 32) - tail.length, "0") + tail;
  if (bits.slice(Number(length)).includes("1")) refuse("invalid_input", `${range} is not the start of the cidr block`);
  return `${address}/${length}`;
}

function checkRules(rules = []) {
  if (rules.length > 50) refuse("invalid_input", "too many rules");
  for (const { source_ips = [] } of rules) {
    if (source_ips.length > 100) refuse("invalid_input", "too many ranges in a rule");
    const bad = source_ips.find((range) => !range.includes("/") || !isIP(range.split("/")[0]));
    if (bad) refuse("invalid_input", `${bad} is not in CIDR notation`);
  }
  if (rules.flatMap(({ source_ips = [] }) => source_ips).length > 500)
    refuse("invalid_input", "too many effective rules");
  return rules.map(({ source_ips = [], ...rule }) => ({
    port: null,
    destination_ips: [],
    ...rule,
    source_ips: source_ips.map(stored),
  }));
}

const subnetOf = (subnet) => ({ ...subnet, gateway: subnet.ip_range.replace(/\d+\/\d+$/, "1") });

function changeGuard(project, command, firewall, resources, change) {
  const servers = resources.map(({ server }) => project.find("servers", server.id, "firewall_resource_not_found"));
  const actions = servers.map((server) => {
    const firewalls = change(server.public_net.firewalls, guardedBy(project, firewall).includes(server));
    return project.act(command, "firewall", firewall, () => {
      server.public_net.firewalls = firewalls;
      return applyFirewalls(project, server);
    });
  });
  return { actions };
}

export const networkingRoutes = {
  "POST /ssh_keys"(project, { body }) {
    const blob = /^\S+ ([\w+/=]+)( .*)?$/.exec(body.public_key)?.[1] ?? refuse("invalid_input", "invalid public key");
    const fingerprint = createHash("md5").update(blob, "base64").digest("hex").match(/../g).join(":");
    if (project.ssh_keys.some((key) => key.fingerprint === fingerprint)) refuse("uniqueness_error", "key exists");
    return { ssh_key: project.add("ssh_keys", { ...body, fingerprint }) };
  },
  "DELETE /ssh_keys/{id}": (project, { id }) => project.remove("ssh_keys", project.find("ssh_keys", id)),

  "DELETE /primary_ips/{id}"(project, { id }) {
    const ip = project.find("primary_ips", id);
    if (ip.assignee_id) refuse("must_be_unassigned");
    project.remove("primary_ips", ip);
  },

  "POST /firewalls": (project, { body: { name, labels, rules } }) => ({
    firewall: project.add("firewalls", { name, labels, rules: checkRules(rules), applied_to: [] }),
    actions: [],
  }),
  "POST /firewalls/{id}/actions/set_rules"(project, { id, body }) {
    const firewall = project.find("firewalls", id);
    const rules = checkRules(body.rules);
    const set = async () => {
      firewall.rules = rules;
      for (const server of guardedBy(project, firewall)) await applyFirewalls(project, server);
    };
    return { actions: [project.act("set_firewall_rules", "firewall", firewall, set)] };
  },
  "POST /firewalls/{id}/actions/apply_to_resources"(project, { id, body }) {
    return changeGuard(project, "apply_firewall", project.find("firewalls", id), body.apply_to, (firewalls, applied) =>
      applied ? refuse("firewall_already_applied") : [...firewalls, { id, status: "applied" }],
    );
  },
  "POST /firewalls/{id}/actions/remove_from_resources"(project, { id, body }) {
    return changeGuard(project, "remove_firewall", project.find("firewalls", id), body.remove_from, (firewalls) =>
      firewalls.filter((firewall) => firewall.id !== id),
    );
  },
  "DELETE /firewalls/{id}"(project, { id }) {
    const firewall = project.find("firewalls", id);
    if (guardedBy(project, firewall).length > 0) refuse("resource_in_use", "firewall is still in use");
    project.remove("firewalls", firewall);
  },

  "POST /networks": (project, { body: { subnets = [], ...fields } }) => ({
    network: project.add("networks", {
      routes: [],
      servers: [],
      protection: { delete: false },
      expose_routes_to_vswitch: false,
      ...fields,
      subnets: subnets.map(subnetOf),
    }),
  }),
  "POST /networks/{id}/actions/add_subnet"(project, { id, body }) {
    const network = project.unlocked("networks", id);
    if (network.subnets.some(({ network_zone }) => network_zone !== body.network_zone)) refuse("invalid_input");
    return { action: project.act("add_subnet", "network", network, () => network.subnets.push(subnetOf(body))) };
  },
  async "DELETE /networks/{id}"(project, { id }) {
    const network = project.unlocked("networks", id);
    const servers = membersOf(project.servers, network);
    project.remove("networks", network);
    for (const member of [...servers, ...project.load_balancers]) {
      member.private_net = member.private_net.filter((joined) => joined.network !== id);
    }
    for (const server of servers) await project.machines.attach(server.id, undefined);
  },
};
