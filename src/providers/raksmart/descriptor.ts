import { prices, providerSettings, url } from "../../config/schema/provider-keys.ts";
import { text } from "../../config/schema/values.ts";
import type { Descriptor } from "../descriptor.ts";

export const raksmart = {
  settings: providerSettings("raksmart", {
    url,
    firewallGroup: text.optional().describe("An existing firewall group for new servers."),
    prices: prices.optional(),
  }),
  credentials: {
    key: { name: "RAKSMART_API_KEY", help: "Your RakSmart API key." },
    secret: { name: "RAKSMART_API_SECRET", help: "That key's secret." },
  },
  alwaysWithheld: true,
  servers: "bought",
  defaults: { region: "silicon-valley", plan: "vps-2c-4gb" },
  firewall: { instead: "Put them in a group, name it in provider.firewallGroup" },
  fillsUserData: true,
  adapter: async () => (await import("./provider.ts")).raksmartProvider,
} satisfies Descriptor;
