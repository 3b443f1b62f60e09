import type { Prices } from "../../config/types.ts";
import type { Clock } from "../../support/clock.ts";
import type { Secret } from "../../support/secret.ts";
import { configuredCatalog } from "../configured-catalog.ts";
import type { Notify } from "../http/handler.ts";
import type { Provider } from "../provider.ts";
import { Account } from "./account.ts";
import { balancers } from "./balancers.ts";
import type { Wiring } from "./caller.ts";
import { SignedClient } from "./client.ts";
import { diagnose } from "./diagnose.ts";
import { lifecycle } from "./lifecycle.ts";
import { power } from "./power.ts";
import { snapshots } from "./snapshots.ts";

export interface RaksmartOptions extends Wiring {
  fleet: string;
  url?: string;
  key: Secret | string;
  secret: Secret | string;
  clock: Clock;
  notify?: Notify;
  firewallGroup?: string;
  prices?: Prices;
}

const plain = (value: Secret | string) => (typeof value === "string" ? value : value.reveal());

/** Any cloud that speaks the signed API: RakSmart, or the sandbox. */
export function raksmartProvider(options: RaksmartOptions): Provider {
  const { url, notify, clock, transport, random } = options;
  const key = plain(options.key);
  const client = new SignedClient({ url, key, secret: plain(options.secret), notify }, { clock, transport, random });
  const account = new Account(options.fleet, client, clock);

  return {
    type: "raksmart",
    lifecycle: lifecycle(account, options.firewallGroup),
    power: power(account),
    snapshots: snapshots(account),
    balancers: balancers(account),
    servers: (signal) => account.servers(signal),
    settled: (server, signal) => account.settled(server, signal),
    catalog: async () => configuredCatalog(options.prices),
    diagnose: (signal) => diagnose(account, key.trim().startsWith("rpk_"), signal),
    // Nothing runs once its callers' signals abort, and idle sockets close by themselves.
    async [Symbol.asyncDispose]() {},
  };
}
