import type { LoadBalancer } from "../../../config/types.ts";
import { GATEWAY_PORT } from "../../../openclaw/gateway.ts";
import { usageError } from "../../../support/errors.ts";
import { list } from "../../../support/words.ts";
import type { SharedSpec } from "../../provider.ts";
import { departures, type Step, tlsRequired, unknownCertificate } from "../../shared-steps.ts";
import type { Account } from "../account.ts";
import { memberTag } from "../label-sets.ts";
import type { Wire } from "../wire.ts";
import { awaitApplied, createOwned, deletion, listOwned, ownedName, plainName, updateOwned } from "./named.ts";

type Balancer = Wire<"load_balancers">;

/** The shortest times that DigitalOcean takes. */
export const HEALTH_CHECK = {
  protocol: "http",
  port: GATEWAY_PORT,
  // /readyz would take every member out at once when a chat service is down.
  path: "/startupz",
  check_interval_seconds: 3,
  response_timeout_seconds: 3,
  healthy_threshold: 2,
  unhealthy_threshold: 2,
};

/** A conversation lives on one instance, and a model may think for minutes. */
const SESSIONS = {
  sticky_sessions: { type: "cookies", cookie_name: "CREEL", cookie_ttl_seconds: 86_400 },
  http_idle_timeout_seconds: 600,
};

const works = ({ status }: Balancer) => status !== "errored";

export async function findBalancer(account: Account, name: string, signal: AbortSignal) {
  const own = await listOwned(account, "load_balancers", signal);
  return own.find((balancer) => balancer.name === ownedName(account.fleet, name) && works(balancer));
}

async function ruleFor({ api }: Account, { name, certificate, allowPlainHttp }: LoadBalancer, signal: AbortSignal) {
  const target = { target_protocol: "http", target_port: GATEWAY_PORT };
  if (certificate === undefined) {
    if (allowPlainHttp) return { entry_protocol: "http", entry_port: 80, ...target };
    throw tlsRequired(name, "DigitalOcean account");
  }
  const found = (await api.list("certificates", { name: certificate }, signal)).find(
    (each) => each.name === certificate,
  );
  if (!found) throw unknownCertificate(name, certificate, "DigitalOcean account");
  return { entry_protocol: "https", entry_port: 443, ...target, certificate_id: found.id };
}

/** Refuses what DigitalOcean cannot build or Creel will not, before anything is changed. */
export async function balancerSteps(account: Account, spec: SharedSpec, signal: AbortSignal): Promise<Step[]> {
  const { fleet, tags } = account;
  const steps: Step[] = [];
  const own = await listOwned(account, "load_balancers", signal);
  const used = new Set<string>();
  for (const balancer of spec?.balancers ?? []) {
    const { name, region, regions = spec?.regions ?? [] } = balancer;
    if (name.includes("_")) {
      const message = `DigitalOcean takes no underscore in the name of the load balancer ${name}.`;
      throw usageError("invalid_request", message, "Write loadBalancer.name with hyphens.");
    }
    const found = await findBalancer(account, name, signal);
    assertOneRegion(name, found?.region.slug ?? region, regions, found !== undefined);
    const rule = await ruleFor(account, balancer, signal);
    const settings = {
      tag: memberTag(fleet, name),
      health_check: HEALTH_CHECK,
      ...SESSIONS,
      enable_proxy_protocol: false,
    };
    const body = { name: ownedName(fleet, name), region, forwarding_rules: [rule], ...settings };
    const add = (action: Step["action"], reason: string, write: () => Promise<void>) => {
      const take = () => tags.create([settings.tag], signal).then(write);
      steps.push({ action, kind: "load-balancer", name, reason, take });
    };
    if (!found) {
      const reason = `It serves ${rule.entry_protocol.toUpperCase()} on port ${rule.entry_port} in ${region}.`;
      const order = { ...body, type: "REGIONAL" };
      const failed = own.filter((each) => each.name === body.name);
      for (const { id } of failed) used.add(id);
      add("create", reason, async () => {
        // One whose build failed holds the name.
        for (const { id } of failed) await account.api.delete("load_balancers", id, signal);
        await createOwned(account, "load_balancers", order, signal);
      });
      continue;
    }
    used.add(found.id);
    const [only, ...others] = found.forwarding_rules;
    const drift = [
      ...departures({ ...settings, rule }, { ...found, rule: only }),
      ...(others.length > 0 ? ["ports"] : []),
    ];
    if (found.status === "new") {
      add("update", "It is still being built.", () => awaitApplied(account, "load_balancers", found, signal));
    } else if (drift.length > 0) {
      const update = { ...writable(found), ...body };
      add("update", `It differs in ${list(drift)}.`, () =>
        updateOwned(account, "load_balancers", found.id, update, signal),
      );
    }
  }

  for (const balancer of own) {
    if (used.has(balancer.id)) continue;
    const name = plainName(fleet, balancer.name) ?? balancer.name;
    const reason = works(balancer) ? "No pool uses it." : "Its build failed.";
    steps.push(deletion(account, "load_balancers", balancer.id, { kind: "load-balancer", name, reason }, signal));
  }
  return steps;
}

/** What a person has set besides, such as more nodes, stays as it is. */
function writable({ id, ip, ipv6, status, created_at, droplet_ids, size, algorithm, ...settings }: Balancer) {
  return settings;
}

function assertOneRegion(name: string, region: string, regions: string[], exists: boolean): void {
  const other = regions.find((each) => each !== region);
  if (other === undefined) return;
  throw usageError(
    "network_zones_differ",
    `The load balancer ${name} in ${region} cannot reach servers in ${other}.`,
    exists && regions.length === 1
      ? "Give loadBalancer a new name. The new one will have another public address."
      : "Give its pool one region. It may still list several plans.",
  );
}
