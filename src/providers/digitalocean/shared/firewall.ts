import { isDeepStrictEqual } from "node:util";
import { GATEWAY_PORT } from "../../../openclaw/gateway.ts";
import { canonicalRange } from "../../../support/address-range.ts";
import { list } from "../../../support/words.ts";
import type { SharedSpec } from "../../provider.ts";
import type { Step } from "../../shared-steps.ts";
import type { Account } from "../account.ts";
import { fleetTag } from "../label-sets.ts";
import type { Wire } from "../wire.ts";
import { findBalancer } from "./balancer.ts";
import { createOwned, deletion, listOwned, ownedName, updateOwned } from "./named.ts";

type Firewall = Wire<"firewalls">;
type Rules = Pick<Firewall, "inbound_rules" | "outbound_rules">;

/** A firewall without outbound rules drops all outbound traffic, and an agent must reach its model and channels. */
const OUTBOUND = ["tcp", "udp", "icmp"].map((protocol) => ({
  protocol,
  ports: "0",
  destinations: { addresses: ["0.0.0.0/0", "::/0"] },
}));

export async function findFirewall(account: Account, signal: AbortSignal): Promise<Firewall | undefined> {
  return (await listOwned(account, "firewalls", signal))[0];
}

/** Traffic in the VPC is filtered too, so load balancers must be let in, and only once they exist can they be. */
async function rulesFor(account: Account, spec: NonNullable<SharedSpec>, signal: AbortSignal): Promise<Rules> {
  const addresses = [...new Set(spec.sshRanges.map(canonicalRange))];
  const balancers = await Promise.all(spec.balancers.map(({ name }) => findBalancer(account, name, signal)));
  const load_balancer_uids = balancers.map((balancer) => balancer?.id ?? "not made yet");
  return {
    inbound_rules: [
      ...(addresses.length > 0 ? [{ protocol: "tcp", ports: "22", sources: { addresses } }] : []),
      ...(balancers.length > 0
        ? [{ protocol: "tcp", ports: String(GATEWAY_PORT), sources: { load_balancer_uids } }]
        : []),
    ],
    outbound_rules: OUTBOUND,
  };
}

/** Another order or spelling is no drift. */
function effectOf({ inbound_rules, outbound_rules }: Rules): Set<string> {
  const rules = [
    ...inbound_rules.map(({ sources, ...rule }) => ({ ...rule, way: "in", peers: sources })),
    ...outbound_rules.map(({ destinations, ...rule }) => ({ ...rule, way: "out", peers: destinations })),
  ];
  return new Set(
    rules.flatMap(({ way, protocol, ports, peers: { addresses = [], ...others } }) =>
      [...addresses.map(canonicalRange), ...Object.values(others).flatMap((peers) => peers?.map(String) ?? [])].map(
        (peer) => `${way} ${protocol} ${ports.replace(/^(all|1-65535)$/, "0")} ${peer}`,
      ),
    ),
  );
}

export async function firewallSteps(account: Account, spec: SharedSpec, signal: AbortSignal): Promise<Step[]> {
  const [name, tag] = [ownedName(account.fleet, "ssh"), fleetTag(account.fleet)];
  const own = await listOwned(account, "firewalls", signal);
  const otherTags = (firewall?: Firewall) => firewall?.tags.filter((each) => each.toLowerCase() !== tag) ?? [];
  // One that the user has put on other droplets stays. It is free, and they rely on it.
  const guardsOthers = (firewall: Firewall) => firewall.droplet_ids.length + otherTags(firewall).length > 0;
  const reason = spec ? "It is a second one of that name." : "The fleet has no servers.";
  const steps = own
    .slice(spec ? 1 : 0)
    .filter((firewall) => !guardsOthers(firewall))
    .map(({ id }) => deletion(account, "firewalls", id, { kind: "firewall", name, reason }, signal));
  if (!spec) return steps;

  const [firewall] = own;
  const ssh = spec.sshRanges.length > 0 ? [`SSH from ${list(spec.sshRanges)}`] : [];
  const admitted = [...ssh, ...(spec.balancers.length > 0 ? ["the fleet's load balancers"] : [])];
  const admits = admitted.length > 0 ? `only ${admitted.join(", and ")}` : "nothing";
  const take = async () => {
    await account.tags.create([tag], signal);
    const body = {
      name,
      tags: [tag, ...otherTags(firewall)],
      ...(await rulesFor(account, spec, signal)),
    };
    if (!firewall) return createOwned(account, "firewalls", body, signal);
    const update = { ...body, droplet_ids: firewall.droplet_ids };
    return updateOwned(account, "firewalls", firewall.id, update, signal);
  };
  const add = (action: Step["action"], reason: string) => steps.push({ action, kind: "firewall", name, reason, take });

  if (!firewall) add("create", `It admits ${admits}.`);
  else if (firewall.tags.length === otherTags(firewall).length || firewall.status === "failed")
    add("update", "It does not guard the fleet.");
  else if (!isDeepStrictEqual(effectOf(firewall), effectOf(await rulesFor(account, spec, signal)))) {
    add("update", `Its rules differ: it must admit ${admits}, and let everything out.`);
  }
  return steps;
}
