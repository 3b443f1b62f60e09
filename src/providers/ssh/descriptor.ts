import { prices, providerSettings, url } from "../../config/schema/provider-keys.ts";
import { flag, text } from "../../config/schema/values.ts";
import type { Descriptor } from "../descriptor.ts";

export const ssh = {
  settings: providerSettings("ssh", {
    url,
    knownHosts: text.optional().describe("The known_hosts file that holds the hosts' keys."),
    sshConfig: flag.optional().describe("Whether ~/.ssh/config applies to the hosts. Default: true."),
    prices: prices.optional(),
  }),
  files: ["knownHosts"],
  credentials: {},
  servers: "listed",
  firewall: { instead: "Set them on your machines" },
  adapter: async () => (await import("./provider.ts")).sshProvider,
} satisfies Descriptor;
