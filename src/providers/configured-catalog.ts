import type { Prices } from "../config/types.ts";
import type { Catalog } from "./provider.ts";

/** The catalog of a provider that publishes none: prices from `provider.prices`, sizes from names like `vps-2c-4gb`. */
export function configuredCatalog(prices: Prices | undefined): Catalog {
  const plans = new Map(Object.entries(prices?.plans ?? {}));
  return {
    currency: prices?.currency ?? "USD",
    server: (plan) => plans.get(plan),
    snapshot: () => prices?.snapshot,
    loadBalancer: () => prices?.loadBalancer,
    memoryGb(plan) {
      const size = /(?:^|-)(\d+(?:\.\d+)?)gb(?:-|$)/i.exec(plan)?.[1];
      return size === undefined ? undefined : Number(size);
    },
  };
}
