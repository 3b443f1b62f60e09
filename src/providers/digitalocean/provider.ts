import { possibleInstances } from "../../config/names.ts";
import type { Pool } from "../../config/types.ts";
import { count } from "../../support/words.ts";
import { findingOf } from "../finding.ts";
import type { ApiOptions } from "../http/bearer.ts";
import type { Finding, Provider } from "../provider.ts";
import { type Account, openAccount } from "./account.ts";
import { dropletBalancers } from "./balancers.ts";
import { settle, toServer } from "./droplet.ts";
import { ASK_FOR_MORE, words } from "./errors.ts";
import { dropletLifecycle, quota } from "./lifecycle.ts";
import { dropletPower } from "./power.ts";
import { accountShared } from "./shared/shared.ts";
import { dropletSnapshots } from "./snapshots.ts";

export function digitalOceanProvider({
  pools = [],
  ...options
}: ApiOptions & { fleet: string; pools?: Pool[] }): Provider {
  const account = openAccount(options);
  return {
    type: "digitalocean",
    lifecycle: dropletLifecycle(account),
    power: dropletPower(account),
    snapshots: dropletSnapshots(account),
    balancers: dropletBalancers(account),
    shared: accountShared(account),

    servers: async (signal) =>
      Promise.all((await account.droplets.list(signal)).map((droplet) => toServer(account, droplet, signal))),

    async settled(server, signal) {
      const droplet = await settle(account, server, signal);
      return droplet && toServer(account, droplet, signal);
    },

    catalog: (signal) => account.offer.catalog(signal),

    async diagnose(signal) {
      try {
        return await Array.fromAsync(findings(account, pools, signal));
      } catch (error) {
        return [findingOf(error)];
      }
    },

    // Polls end with their last waiter, and idle sockets hold no process open.
    async [Symbol.asyncDispose]() {},
  };
}

async function* findings(account: Account, pools: Pool[], signal: AbortSignal): AsyncGenerator<Finding> {
  const { limit, used, status } = await quota(account, signal);
  const own = (await account.droplets.list(signal)).length;
  yield { level: "ok", message: `DigitalOcean accepts the token, and has ${count(own, "droplet")} of this fleet.` };
  if (status !== "active") {
    const message = `The DigitalOcean account's status is ${words(status)}.`;
    yield {
      level: status === "locked" ? "error" : "warning",
      message,
      hint: "Sign in to the control panel, which says why.",
    };
  }
  const [needed, room] = [pools.flatMap(possibleInstances).length, limit - (used - own)];
  if (needed > room) {
    const message = `The fleet can need ${count(needed, "droplet")}, and the account's limit of ${limit} leaves it ${room}.`;
    yield { level: "warning", message, hint: ASK_FOR_MORE };
  }
}
