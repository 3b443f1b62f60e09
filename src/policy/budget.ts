import type { Catalog } from "../providers/provider.ts";

/** What a provider bills for. A stopped server counts in full, because most clouds bill it so. */
export interface Billable {
  /** Where fallbacks are listed, the dearest counts, since any of them may be the one that has room. */
  servers: { plans: readonly string[]; regions: readonly string[] }[];
  snapshots: { sizeGb: number | undefined }[];
  balancers: { region: string }[];
}

export interface Cost {
  currency: string;
  /** The sum of all that has a known price. */
  monthly: number;
  /** What has no known price, and so is missing from the sum. */
  unpriced: string[];
}

export function monthlyCost({ servers, snapshots, balancers }: Billable, catalog: Catalog): Cost {
  const items = [
    ...servers.map(({ plans, regions }) => ({
      what: `plan ${plans.join(" or ")}`,
      price: dearest(plans.flatMap((plan) => regions.map((region) => catalog.server(plan, region)))),
    })),
    ...snapshots.map(({ sizeGb }) => ({ what: "snapshots", price: catalog.snapshot(sizeGb) })),
    ...balancers.map(({ region }) => ({ what: "load balancers", price: catalog.loadBalancer(region) })),
  ];
  const total = items.reduce((sum, { price }) => sum + (price ?? 0), 0);
  return {
    currency: catalog.currency,
    monthly: Math.round(total * 100) / 100,
    unpriced: [...new Set(items.filter(({ price }) => price === undefined).map(({ what }) => what))],
  };
}

function dearest(prices: (number | undefined)[]): number | undefined {
  const known = prices.filter((price) => price !== undefined);
  return known.length > 0 ? Math.max(...known) : undefined;
}

export function money(amount: number, currency: string): string {
  return `${amount.toFixed(2)} ${currency}`.trim();
}

/** Why a change may not be made, if so. One that lowers the bill is always allowed, even from above the budget. */
export function budgetRefusal(now: Cost, after: Cost, budget: number | undefined): string | undefined {
  if (budget === undefined || after.monthly <= budget || after.monthly <= now.monthly) return undefined;
  return `The fleet would cost ${money(after.monthly, after.currency)} a month, over its budget of ${money(budget, after.currency)}.`;
}
