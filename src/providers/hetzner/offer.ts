import { type Clock, HOUR, MINUTE } from "../../support/clock.ts";
import { CreelError, usageError } from "../../support/errors.ts";
import { list } from "../../support/words.ts";
import { cached } from "../cached.ts";
import { notOffered } from "../not-offered.ts";
import type { Catalog, Choice } from "../provider.ts";
import type { Api } from "./api.ts";
import { type Prices, Pricing, type Wire } from "./wire.ts";

/** The first of these that Hetzner has for the server's architecture. */
const DEFAULT_IMAGES = ["debian-13", "debian-12", "ubuntu-24.04"];

const priceIn = (region: string, item: { prices: Prices } | undefined) =>
  item?.prices.find(({ location }) => location === region)?.price_monthly;

function cheapest<T extends { prices: Prices }>(types: T[], region: string): T | undefined {
  const sold = types.filter((type) => priceIn(region, type) !== undefined);
  return sold.sort((a, b) => Number(priceIn(region, a)) - Number(priceIn(region, b)))[0];
}

/** What Hetzner sells, where, and for how much. It is read at most once an hour, and its stock once a minute. */
export class Offer {
  readonly #clock: Clock;
  readonly #locations;
  readonly #types;
  readonly #stock;
  readonly #images;
  readonly #pricing;

  constructor(api: Api, clock: Clock) {
    this.#clock = clock;
    this.#locations = cached(clock, HOUR, (signal) => api.list("locations", {}, signal));
    this.#types = cached(clock, HOUR, (signal) => api.list("server_types", {}, signal));
    this.#stock = cached(clock, MINUTE, (signal) => api.list("server_types", {}, signal));
    this.#images = cached(clock, HOUR, (signal) => api.list("images", { type: "system" }, signal));
    this.#pricing = cached(
      clock,
      HOUR,
      async (signal) => (await api.call({ method: "GET", path: "/pricing", signal }))(Pricing).pricing,
    );
  }

  async zoneOf(region: string, signal: AbortSignal): Promise<string> {
    const locations = await this.#locations(signal);
    const zone = locations.find(({ name }) => name === region)?.network_zone;
    if (zone) return zone;
    throw notOffered(
      "Hetzner",
      "region",
      region,
      locations.map(({ name }) => name),
    );
  }

  /** A type that exists but is not sold in this region is `no_capacity`, since a fallback may have it. */
  async serverType(plan: string, region: string, signal: AbortSignal): Promise<Wire<"server_types">> {
    const [types] = await Promise.all([this.#types(signal), this.zoneOf(region, signal)]);
    const isSold = (type: Wire<"server_types">) => this.#locationsOf(type).some(({ name }) => name === region);
    const sold = types.filter(isSold).map(({ name }) => name);
    const type = types.find(({ name }) => name === plan);
    if (!type) throw notOffered("Hetzner", "plan", plan, sold);
    if (isSold(type)) return type;
    throw new CreelError("no_capacity", `Hetzner does not sell ${plan} in ${region}.`, {
      hint: `Choose another region, or one of ${list(sold, 40)}.`,
    });
  }

  async stock(signal: AbortSignal): Promise<Choice[]> {
    return (await this.#stock(signal)).flatMap((type) =>
      this.#locationsOf(type).flatMap(({ name, available }) => (available ? { plan: type.name, region: name } : [])),
    );
  }

  /** A number is the id of any image in the project, such as a snapshot made by other means. */
  async image(wanted: string | undefined, architecture: string, signal: AbortSignal): Promise<string> {
    if (wanted && /^\d+$/.test(wanted)) return wanted;
    const images = (await this.#images(signal)).filter((image) => image.architecture === architecture);
    const names = wanted ? [wanted] : DEFAULT_IMAGES;
    const [image] = names.flatMap((name) => images.filter((image) => image.name === name));
    if (image) return String(image.id);
    throw notOffered(
      "Hetzner",
      "image",
      `${names.join(" or ")} for ${architecture}`,
      images.map(({ name }) => name),
    );
  }

  async balancerType(region: string, signal: AbortSignal): Promise<string> {
    const type = cheapest((await this.#pricing(signal)).load_balancer_types, region);
    if (type) return type.name;
    throw usageError("unsupported", `Hetzner sells no load balancer in ${region}.`, "Choose another region.");
  }

  /** With VAT, as on the bill. A server's price includes its IPv4 address, which Hetzner bills apart. */
  async catalog(signal: AbortSignal): Promise<Catalog> {
    const [pricing, types] = await Promise.all([this.#pricing(signal), this.#types(signal)]);
    const ipv4 = pricing.primary_ips.find(({ type }) => type === "ipv4");
    return {
      currency: pricing.currency,
      server(plan, region) {
        const server = priceIn(
          region,
          pricing.server_types.find(({ name }) => name === plan),
        );
        const address = priceIn(region, ipv4);
        return server === undefined || address === undefined ? undefined : server + address;
      },
      snapshot: (sizeGb) => (sizeGb === undefined ? undefined : sizeGb * pricing.image.price_per_gb_month),
      loadBalancer: (region) => priceIn(region, cheapest(pricing.load_balancer_types, region)),
      memoryGb: (plan) => types.find(({ name }) => name === plan)?.memory,
    };
  }

  /** Where a type has not been retired. */
  #locationsOf({ locations }: Wire<"server_types">) {
    return locations.filter(({ deprecation }) => (deprecation?.unavailable_after ?? Infinity) > this.#clock.now());
  }
}
