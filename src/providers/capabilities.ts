import { usageError } from "../support/errors.ts";
import type { Provider } from "./provider.ts";

const CAPABILITIES = {
  lifecycle: {
    does: "create, resize or delete servers",
    instead: "Change the machines yourself, and list them under `hosts`.",
  },
  power: { does: "start, stop or reboot servers", instead: "Give a host a `raksmartService`, or use `creel exec`." },
  snapshots: { does: "take snapshots", instead: "Use `creel backup` instead." },
  balancers: { does: "manage load balancers", instead: "Remove `loadBalancer` from the pool." },
  hosts: {
    does: "move an instance from a host that it did not make",
    instead: "Leave out --from, or use `creel adopt`.",
  },
} as const;

/** The provider's part for a capability, or a refusal that names what it lacks. */
export function need<K extends keyof typeof CAPABILITIES>(provider: Provider, capability: K): NonNullable<Provider[K]> {
  const part = provider[capability];
  if (part) return part;
  const { does, instead } = CAPABILITIES[capability];
  throw usageError("unsupported", `The ${provider.type} provider cannot ${does}.`, instead);
}
