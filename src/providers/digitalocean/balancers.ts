import { poll, SECOND } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { LIST_LAG } from "../inventory.ts";
import type { Balancers, Server } from "../provider.ts";
import type { Account } from "./account.ts";
import { notInTime, notMadeYet } from "./errors.ts";
import { memberTag } from "./label-sets.ts";
import type { Droplet } from "./owned.ts";
import { findBalancer, HEALTH_CHECK } from "./shared/balancer.ts";
import type { Wire } from "./wire.ts";

/** DigitalOcean does not say which address of the VPC a load balancer has. The firewall admits no other peer. */
const PRIVATE_RANGES = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16"];

/** A load balancer does not show a member's health, so a new one gets the time that its checks take. */
const CHECKS_PASS_IN = (HEALTH_CHECK.healthy_threshold + 1) * HEALTH_CHECK.check_interval_seconds * SECOND;

/** Members are the droplets with the load balancer's tag, because it takes only ten by their ids. */
export function dropletBalancers(account: Account): Balancers {
  const { api, droplets, tags, fleet, clock } = account;

  /** Waits until the droplet and the load balancer both show the change. */
  async function awaitMember(
    balancer: Wire<"load_balancers">,
    tag: string,
    droplet: Droplet,
    wanted: boolean,
    signal: AbortSignal,
  ) {
    await tags.awaitShown(droplets, droplet, (read) => read.tags.includes(tag) === wanted, signal);
    let members: number[] = [];
    const followed = await poll({ clock, signal, every: 2 * SECOND, timeout: LIST_LAG }, async () => {
      members = (await api.get("load_balancers", balancer.id, signal))?.droplet_ids ?? [];
      return members.includes(droplet.id) === wanted;
    });
    // Only the API's examples say that a load balancer with a tag lists its members.
    if (!followed && members.length > 0)
      throw notInTime(`${wanted ? "add" : "remove"} the load balancer's member ${droplet.name}`);
  }

  return {
    async get(name, signal) {
      const balancer = await findBalancer(account, name, signal);
      if (!balancer) return undefined;
      const members = (await droplets.list(signal)).filter((droplet) => droplet.tags.includes(memberTag(fleet, name)));
      const scheme = balancer.forwarding_rules.some((rule) => rule.entry_protocol === "https") ? "https" : "http";
      return {
        name,
        url: balancer.ip ? `${scheme}://${balancer.ip}` : undefined,
        proxyAddresses: PRIVATE_RANGES,
        members: members.map(({ id }) => ({ serverId: String(id), healthy: undefined })),
      };
    },

    async add(name, server, signal) {
      const balancer = (await findBalancer(account, name, signal)) ?? notMadeYet(`The load balancer ${name}`);
      if (server.region !== balancer.region.slug) throw outOfReach(name, balancer.region.slug, server);
      const [droplet, tag] = [await droplets.require(server, signal), memberTag(fleet, name)];
      await tags.create([tag], signal);
      await tags.attach([tag], droplet, signal);
      await awaitMember(balancer, tag, droplet, true, signal);
      if (!droplet.tags.includes(tag)) await clock.sleep(CHECKS_PASS_IN, signal);
    },

    async remove(name, server, signal) {
      const [balancer, droplet] = await Promise.all([
        findBalancer(account, name, signal),
        droplets.get(server.id, signal),
      ]);
      if (!balancer || !droplet) return;
      const tag = memberTag(fleet, name);
      await tags.detach(tag, droplet, signal);
      await awaitMember(balancer, tag, droplet, false, signal);
    },
  };
}

function outOfReach(name: string, region: string, server: Server): CreelError {
  const message = `${server.name} is in ${server.region}, and the load balancer ${name} reaches only ${region}.`;
  return new CreelError("network_zones_differ", message, { hint: `Run \`creel move ${server.name}\`.` });
}
