import { sha256 } from "../support/hash.ts";
import type { HostSetup } from "./host.ts";

/**
 * Raise it only when hosts that an older Creel prepared cannot work as they are: every host is then prepared again, and
 * runs its user's commands again.
 */
const SETUP_REVISION = 2;

/** Equal to `HostState.setup` once `prepare` has run to its end with this setup. Releases bring their own OpenClaw. */
export function setupDigest({ exposure, owned, commands, registry }: HostSetup): string {
  const proxies = exposure?.trustedProxies.toSorted();
  const facts = [SETUP_REVISION, exposure?.address, proxies, owned, commands, ...(registry ? [registry] : [])];
  return sha256(JSON.stringify(facts)).slice(0, 16);
}
