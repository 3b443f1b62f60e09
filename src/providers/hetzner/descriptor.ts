import { providerSettings, url } from "../../config/schema/provider-keys.ts";
import { whole } from "../../config/schema/values.ts";
import type { Descriptor } from "../descriptor.ts";

export const hetzner = {
  settings: providerSettings("hetzner", {
    url,
    snapshotLimit: whole(0, 1_000_000)
      .default(30)
      .describe("How many snapshots the account has room for. Default: 30, as Hetzner gives a new account."),
  }),
  credentials: { token: { name: "HCLOUD_TOKEN", help: "A read and write API token of your Hetzner Cloud project." } },
  alwaysWithheld: true,
  servers: "bought",
  defaults: { region: "fsn1", plan: "cx23" },
  // Hetzner counts each range as one of a firewall's 500 effective rules.
  firewall: { mostRanges: 500 },
  installsCertificates: true,
  adapter: async () => (await import("./provider.ts")).hetznerProvider,
} satisfies Descriptor;
