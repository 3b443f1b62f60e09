import { prices, providerSettings } from "../../config/schema/provider-keys.ts";
import type { Descriptor } from "../descriptor.ts";
import { raksmart } from "../raksmart/descriptor.ts";

export const sandbox = {
  settings: providerSettings("sandbox", { prices: prices.optional() }),
  credentials: {},
  servers: "local",
  defaults: raksmart.defaults,
  fillsUserData: true,
  adapter: async () => (await import("./provider.ts")).sandboxProvider,
} satisfies Descriptor;
