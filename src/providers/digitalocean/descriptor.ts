import { providerSettings, url } from "../../config/schema/provider-keys.ts";
import type { Descriptor } from "../descriptor.ts";

export const digitalocean = {
  settings: providerSettings("digitalocean", {
    url: url.refine((written) => written === undefined || /\/v2\/?$/.test(written), {
      error: "DigitalOcean's API is under /v2. Write it as https://api.digitalocean.com/v2.",
    }),
  }),
  credentials: {
    token: { name: "DIGITALOCEAN_TOKEN", help: "A personal access token of your DigitalOcean team, with full access." },
  },
  servers: "bought",
  defaults: { region: "fra1", plan: "s-2vcpu-4gb" },
  firewall: { mostRanges: 500 },
  installsCertificates: true,
  adapter: async () => (await import("./provider.ts")).digitalOceanProvider,
} satisfies Descriptor;
