import { join } from "node:path";
import type { Env, FleetConfig } from "../config/types.ts";
import type { Clock } from "../support/clock.ts";
import { usageError } from "../support/errors.ts";
import { Secret } from "../support/secret.ts";
import type { Provider } from "./provider.ts";

export interface ProviderContext {
  config: FleetConfig;
  env: Env;
  clock: Clock;
  signal: AbortSignal;
  /** Tells a person why nothing seems to happen, such as a wait for a rate limit. */
  notify(message: string): void;
}

export function sandboxDir(stateDir: string): string {
  return join(stateDir, "sandbox");
}

/** The provider that the fleet declares. Only its code is loaded. */
export async function openProvider({ config, env, clock, signal, notify }: ProviderContext): Promise<Provider> {
  const { name: fleet, provider, pools, stateDir } = config;
  const common = { fleet, clock, notify };
  const credential = (name: string) => {
    const value = env[name]?.trim();
    if (value) return new Secret(value);
    const hint = "Set it in the environment, or in .env beside fleet.yaml.";
    throw usageError("missing_credentials", `The ${provider.type} provider needs ${name}.`, hint);
  };
  switch (provider.type) {
    case "sandbox": {
      const [{ leaseSandbox }, { raksmartProvider }] = await Promise.all([
        import("../sandbox/control.ts"),
        import("./raksmart/provider.ts"),
      ]);
      const lease = await leaseSandbox({ dir: sandboxDir(stateDir), env, signal });
      const signed = raksmartProvider({ ...common, ...provider, url: lease.url, key: lease.key, secret: lease.secret });
      const dispose = async () => {
        await signed[Symbol.asyncDispose]();
        await lease[Symbol.asyncDispose]();
      };
      return { ...signed, type: "sandbox", [Symbol.asyncDispose]: dispose };
    }
    case "raksmart": {
      const keys = { key: credential("RAKSMART_API_KEY"), secret: credential("RAKSMART_API_SECRET") };
      return (await import("./raksmart/provider.ts")).raksmartProvider({ ...common, ...provider, ...keys });
    }
    case "hetzner":
      return (await import("./hetzner/provider.ts")).hetznerProvider({
        ...common,
        ...provider,
        token: credential("HCLOUD_TOKEN"),
      });
    case "ssh":
      return (await import("./ssh/provider.ts")).sshProvider({ ...common, ...provider, pools, env });
  }
}
