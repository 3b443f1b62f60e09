import type { ApiOptions } from "../http/bearer.ts";
import type { Notify } from "../http/handler.ts";
import { Writes } from "../writes.ts";
import { Api } from "./api.ts";
import { Offer } from "./offer.ts";
import { ownedDroplets, ownedImages } from "./owned.ts";
import { type Parts, Tags } from "./tags.ts";

/** One fleet's view of a DigitalOcean account, which every part of the provider works through. */
export interface Account extends Parts {
  notify: Notify | undefined;
  offer: Offer;
  tags: Tags;
}

export function openAccount({ fleet, ...options }: ApiOptions & { fleet: string }): Account {
  const { clock, notify } = options;
  const base = { api: new Api(options), fleet, clock };
  const parts = { ...base, writes: new Writes(clock), droplets: ownedDroplets(base), images: ownedImages(base) };
  return { ...parts, notify, offer: new Offer(base.api, clock), tags: new Tags(parts) };
}
