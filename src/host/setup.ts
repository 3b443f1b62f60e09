import { sha256 } from "../support/hash.ts";
import type { HostSetup } from "./host.ts";

/** Raise it when `prepare` changes, so that hosts which an older Creel prepared are prepared again. */
const SETUP_REVISION = 2;

/** Equal to `HostState.setup` once `prepare` has run to its end with this setup. Releases bring their own OpenClaw. */
export function setupDigest({ exposure, owned, commands }: HostSetup): string {
  const proxies = exposure?.trustedProxies.toSorted();
  const facts = JSON.stringify([SETUP_REVISION, exposure?.address, proxies, owned, commands]);
  return sha256(facts).slice(0, 16);
}
