import type { Shared, SharedSpec } from "../../provider.ts";
import { type Step, sharedBy } from "../../shared-steps.ts";
import type { Account } from "../account.ts";
import { balancerSteps } from "./balancer.ts";
import { firewallSteps } from "./firewall.ts";
import { keySteps } from "./key.ts";

export function accountShared(account: Account): Shared {
  const shared = sharedBy(account.writes, (spec, signal) => stepsFor(account, spec, signal));
  return {
    ...shared,
    async prune(spec, signal, only) {
      // First, so that a `destroy` which is killed here still has steps left that bring the next one back.
      await account.tags.sweep(signal, { destroying: spec === undefined });
      await shared.prune(spec, signal, only);
    },
  };
}

async function stepsFor(account: Account, spec: SharedSpec, signal: AbortSignal): Promise<Step[]> {
  for (const region of spec?.regions ?? []) await account.offer.assertRegion(region, signal);
  const parts = [keySteps, balancerSteps, firewallSteps];
  return (await Promise.all(parts.map((stepsOf) => stepsOf(account, spec, signal)))).flat();
}
