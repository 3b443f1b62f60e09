import { createHash } from "node:crypto";
import { refuse } from "./refusal.ts";

const guards = (firewall, droplet) =>
  firewall.droplet_ids.includes(droplet.id) || firewall.tags.some((tag) => droplet.tags.includes(tag));

export const firewallsOf = (account, droplet) => account.firewalls.filter((firewall) => guards(firewall, droplet));

/** Whether its firewalls let a droplet reach the internet. */
export function reachesOut(account, droplet) {
  const firewalls = firewallsOf(account, droplet);
  const allows = (protocol) => (rule) =>
    rule.protocol === protocol && rule.ports === "0" && rule.destinations.addresses?.includes("0.0.0.0/0");
  const rules = firewalls.flatMap((firewall) => firewall.outbound_rules);
  return firewalls.length === 0 || ["tcp", "udp"].every((protocol) => rules.some(allows(protocol)));
}

/** Whether a load balancer's requests get through to a member. */
export function reachesMember(account, balancer, droplet) {
  const port = String(balancer.forwarding_rules[0].target_port);
  const admits = (rule) => rule.ports === port && rule.sources.load_balancer_uids?.includes(balancer.id);
  const firewalls = firewallsOf(account, droplet);
  return firewalls.length === 0 || firewalls.some(({ inbound_rules }) => inbound_rules.some(admits));
}

export async function applyFirewalls(account, droplets = account.droplets) {
  for (const droplet of droplets.filter(({ networks }) => networks.v4.length > 0)) {
    const firewalls = firewallsOf(account, droplet);
    const rules = firewalls
      .flatMap((firewall) => firewall.inbound_rules)
      .map(({ protocol, ports, sources }) => ({ protocol, port: ports, sources: sources.addresses ?? [] }));
    await account.machines.firewall(droplet.id, firewalls.length > 0 ? rules : undefined);
  }
}

/** The droplets that have its tag, in its region. */
export const membersOf = (account, { tag, region, droplet_ids = [] }, tagsOf = ({ tags }) => tags) =>
  account.droplets.filter((droplet) =>
    tag ? droplet.region.slug === region.slug && tagsOf(droplet).includes(tag) : droplet_ids.includes(droplet.id),
  );

export function showBalancer(account, balancer) {
  const members = membersOf(account, balancer, (droplet) => account.shownTags(droplet));
  return { ...balancer, droplet_ids: members.map(({ id }) => id) };
}

const knownTag = (account, name) => account.tags.get(name.toLowerCase()) ?? refuse(`tag ${name} does not exist`);

/** What an update leaves out is reset. */
function firewallOf(account, { name, tags, droplet_ids, inbound_rules, outbound_rules }) {
  for (const { sources } of inbound_rules ?? []) {
    for (const id of sources.load_balancer_uids ?? []) {
      if (!account.load_balancers.some((balancer) => balancer.id === id)) refuse("invalid load balancer id");
    }
  }
  return {
    name,
    status: "waiting",
    pending_changes: [],
    tags: (tags ?? []).map((tag) => knownTag(account, tag)),
    droplet_ids: droplet_ids ?? [],
    inbound_rules: inbound_rules ?? [],
    outbound_rules: outbound_rules ?? [],
  };
}

function applying(account, firewall) {
  account.later("firewall", async () => {
    await applyFirewalls(account);
    firewall.status = "succeeded";
  });
  return { firewall };
}

function balancerOf(account, body) {
  for (const { entry_protocol, certificate_id } of body.forwarding_rules) {
    if (entry_protocol === "https" && !account.certificates.some(({ id }) => id === certificate_id))
      refuse("certificate not found");
  }
  if (body.tag && body.droplet_ids) refuse("droplet_ids and tag are mutually exclusive");
  const defaults = { size_unit: 1, http_idle_timeout_seconds: 60, sticky_sessions: { type: "none" }, tag: "" };
  const region = account.regions.find(({ slug }) => slug === body.region) ?? refuse("invalid region");
  return { ...defaults, ...body, region, ...(body.tag && { tag: knownTag(account, body.tag) }) };
}

const removal =
  (kind) =>
  async (account, { id }) => {
    account.remove(kind, account.find(kind, id));
    if (kind === "firewalls") await applyFirewalls(account);
  };

export const networkingRoutes = {
  "POST /firewalls": (account, { body }) => applying(account, account.add("firewalls", firewallOf(account, body))),
  "PUT /firewalls/{id}": (account, { id, body }) =>
    applying(account, Object.assign(account.find("firewalls", id), firewallOf(account, body))),
  "DELETE /firewalls/{id}": removal("firewalls"),

  "POST /load_balancers"(account, { body }) {
    const balancer = account.add("load_balancers", { ...balancerOf(account, body), status: "new", ip: "" });
    const built = account.sabotaged ? { status: "errored" } : { status: "active", ip: "203.0.113.1" };
    account.later("load_balancer", () => Object.assign(balancer, built));
    return { load_balancer: showBalancer(account, balancer) };
  },
  "PUT /load_balancers/{id}"(account, { id, body }) {
    const balancer = account.find("load_balancers", id);
    const { created_at, status, ip } = balancer;
    const replacement = { ...balancerOf(account, body), id, created_at, status, ip };
    for (const key of Object.keys(balancer)) delete balancer[key];
    return { load_balancer: showBalancer(account, Object.assign(balancer, replacement)) };
  },
  "DELETE /load_balancers/{id}": removal("load_balancers"),

  "POST /account/keys"(account, { body: { name, public_key } }) {
    const digest = createHash("md5").update(public_key.split(" ")[1], "base64").digest();
    const fingerprint = [...digest].map((byte) => byte.toString(16).padStart(2, "0")).join(":");
    if (account.ssh_keys.some((key) => key.fingerprint === fingerprint))
      refuse("SSH Key is already in use on your account");
    return { ssh_key: account.add("ssh_keys", { name, public_key, fingerprint }) };
  },
  "GET /account/keys/{id}": (account, { id }) => ({
    ssh_key: account.ssh_keys.find(({ fingerprint }) => fingerprint === id) ?? account.find("ssh_keys", id),
  }),
  "DELETE /account/keys/{id}": removal("ssh_keys"),
};
