import { type Clock, HOUR, MINUTE } from "../../support/clock.ts";
import { CreelError, usageError } from "../../support/errors.ts";
import { list } from "../../support/words.ts";
import { cached } from "../cached.ts";
import { notOffered } from "../not-offered.ts";
import type { Catalog, Choice } from "../provider.ts";
import type { Api } from "./api.ts";
import type { Wire } from "./wire.ts";

/** The first of these that DigitalOcean has. */
const DEFAULT_IMAGES = ["debian-13-x64", "debian-12-x64", "ubuntu-24-04-x64"];

/** In dollars a month. The API prices nothing but droplets. */
const SNAPSHOT_GB = 0.06;
const LOAD_BALANCER = 12;

/** What DigitalOcean sells, where, and for how much. It is read at most once an hour, and its stock once a minute. */
export class Offer {
  readonly #regions;
  readonly #sizes;
  readonly #prices;
  readonly #images;

  constructor(api: Api, clock: Clock) {
    this.#regions = cached(clock, MINUTE, (signal) => api.list("regions", {}, signal));
    this.#sizes = cached(clock, MINUTE, (signal) => api.list("sizes", {}, signal));
    this.#prices = cached(clock, HOUR, this.#sizes);
    this.#images = cached(clock, HOUR, (signal) => api.list("images", { type: "distribution" }, signal));
  }

  async assertRegion(region: string, signal: AbortSignal): Promise<void> {
    const regions = await this.#regions(signal);
    if (regions.some(({ slug }) => slug === region)) return;
    const open = regions.filter(({ available }) => available).map(({ slug }) => slug);
    throw notOffered("DigitalOcean", "region", region, open);
  }

  /** A size that exists but is not sold in this region is `no_capacity`, since a fallback may have it. */
  async size(plan: string, region: string, signal: AbortSignal): Promise<Wire<"sizes">> {
    const [sizes] = await Promise.all([this.#sizes(signal), this.assertRegion(region, signal)]);
    const sold = sizes.filter(({ regions }) => regions.includes(region)).map(({ slug }) => slug);
    const size = sizes.find(({ slug }) => slug === plan);
    if (!size) throw notOffered("DigitalOcean", "plan", plan, sold);
    // DigitalOcean lists droplets with a GPU apart, so Creel would not find them again.
    if (plan.startsWith("gpu-"))
      throw usageError("invalid_plan", `Creel cannot manage a ${plan}.`, "Choose a plan without a GPU.");
    if (sold.includes(plan)) return size;
    throw new CreelError("no_capacity", `DigitalOcean does not sell ${plan} in ${region} now.`, {
      hint: `Choose another region, or one of ${list(sold, 40)}.`,
    });
  }

  async stock(signal: AbortSignal): Promise<Choice[]> {
    const [sizes, regions] = await Promise.all([this.#sizes(signal), this.#regions(signal)]);
    const isOpen = (region: string) => regions.some(({ slug, available }) => available && slug === region);
    return sizes
      .filter(({ available }) => available)
      .flatMap(({ slug, regions }) => regions.filter(isOpen).map((region) => ({ plan: slug, region })));
  }

  /** A number is the id of any image in the account, such as a snapshot made by other means. */
  async image(wanted: string | undefined, signal: AbortSignal): Promise<string | number> {
    if (wanted && /^\d+$/.test(wanted)) return Number(wanted);
    const slugs = (await this.#images(signal)).flatMap(({ slug }) => slug ?? []);
    const names = wanted ? [wanted] : DEFAULT_IMAGES;
    const image = names.find((name) => slugs.includes(name));
    if (image) return image;
    throw notOffered("DigitalOcean", "image", names.join(" or "), slugs);
  }

  async catalog(signal: AbortSignal): Promise<Catalog> {
    const sizes = new Map((await this.#prices(signal)).map((size) => [size.slug, size]));
    return {
      currency: "USD",
      server: (plan) => sizes.get(plan)?.price_monthly,
      snapshot: (sizeGb) => (sizeGb === undefined ? undefined : sizeGb * SNAPSHOT_GB),
      loadBalancer: () => LOAD_BALANCER,
      memoryGb(plan) {
        const megabytes = sizes.get(plan)?.memory;
        return megabytes === undefined ? undefined : megabytes / 1024;
      },
    };
  }
}
