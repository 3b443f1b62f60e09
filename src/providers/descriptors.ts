import type { Descriptor } from "./descriptor.ts";
import { digitalocean } from "./digitalocean/descriptor.ts";
import { hetzner } from "./hetzner/descriptor.ts";
import { raksmart } from "./raksmart/descriptor.ts";
import { sandbox } from "./sandbox/descriptor.ts";
import { ssh } from "./ssh/descriptor.ts";

/** Every provider, by its `type`. */
export const PROVIDERS = { sandbox, hetzner, digitalocean, raksmart, ssh };

export type ProviderType = keyof typeof PROVIDERS;

export const PROVIDER_TYPES = Object.keys(PROVIDERS) as ProviderType[];

export const DEFAULT_PROVIDER = { type: "sandbox" } as const;

export function descriptorOf({ type }: { type: ProviderType } = DEFAULT_PROVIDER): Descriptor {
  return PROVIDERS[type];
}

export function typesWith(servers: Descriptor["servers"]): ProviderType[] {
  return PROVIDER_TYPES.filter((type) => PROVIDERS[type].servers === servers);
}
