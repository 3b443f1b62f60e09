import type { z } from "zod";
import type { Env, FleetConfig, Pool } from "../config/types.ts";
import type { Clock } from "../support/clock.ts";
import { usageError } from "../support/errors.ts";
import { Secret } from "../support/secret.ts";
import { descriptorOf, PROVIDERS, type ProviderType } from "./descriptors.ts";
import type { Transport } from "./http/transport.ts";
import type { Provider } from "./provider.ts";

export interface ProviderContext {
  config: FleetConfig;
  env: Env;
  clock: Clock;
  signal: AbortSignal;
  /** Tells a person why nothing seems to happen, such as a wait for a rate limit. */
  notify(message: string): void;
  /** Replace the network and the jitter, for a simulation. */
  transport?: Transport;
  random?: () => number;
}

type Common = Omit<ProviderContext, "config"> & { fleet: string; pools: Pool[]; stateDir: string };

/** What a provider's adapter may ask for: its own settings and credentials, and what every adapter is given. */
type Options<Type extends ProviderType> = Common &
  z.output<(typeof PROVIDERS)[Type]["settings"]> &
  Record<keyof (typeof PROVIDERS)[Type]["credentials"], Secret>;

const ADAPTERS: {
  [Type in ProviderType]: { adapter(): Promise<(options: Options<Type>) => Provider | Promise<Provider>> };
} = PROVIDERS;

/** The provider that the fleet declares. Only its code is loaded. */
export async function openProvider({ config, ...context }: ProviderContext): Promise<Provider> {
  const { name: fleet, provider, pools, stateDir } = config;
  const credentials = Object.entries(descriptorOf(provider).credentials).map(([key, { name }]) => {
    const value = context.env[name]?.trim();
    if (value) return [key, new Secret(value)];
    const hint = "Set it in the environment, or in .env beside fleet.yaml.";
    throw usageError("missing_credentials", `The ${provider.type} provider needs ${name}.`, hint);
  });
  const open = await ADAPTERS[provider.type].adapter();
  return open({ ...context, fleet, pools, stateDir, ...provider, ...Object.fromEntries(credentials) });
}
