import { isPerInstance } from "../config/layers.ts";
import { possibleInstances } from "../config/names.ts";
import { secretOrigin } from "../config/secrets.ts";
import type { FleetConfig, Pool } from "../config/types.ts";
import type { Release } from "../host/release.ts";
import { pollingChannelSecrets } from "../openclaw/polling-channels.ts";
import { assertSupportedVersion } from "../openclaw/version.ts";
import { usageError } from "../support/errors.ts";
import { list } from "../support/words.ts";
import type { buildRelease } from "./build/release.ts";
import { checkUserData } from "./user-data.ts";

export interface Built {
  /** By pool. */
  releases: Map<string, Release>;
  warnings: string[];
}

/** Builds these pools' releases from the working tree. It calls no provider, so a mistake in a file costs nothing. */
export async function buildReleases(
  { config, build }: { config: FleetConfig; build: typeof buildRelease },
  pools: readonly Pool[],
): Promise<Built> {
  const releases = new Map<string, Release>();
  const warnings = new Set<string>();
  for (const pool of pools) {
    assertSupportedVersion(pool);
    await checkUserData(config, pool);
    const built = await build(pool);
    releases.set(pool.name, built.release);
    for (const warning of built.warnings) warnings.add(warning);
  }
  await assertChannelsUnshared(config.pools);
  return { releases, warnings: [...warnings] };
}

/** Two gateways that poll with one token take each other's messages, or lock each other out. */
export async function assertChannelsUnshared(pools: readonly Pool[]): Promise<void> {
  const readers = new Map<string, string[]>();
  for (const pool of pools.filter(({ secrets }) => Object.keys(secrets).length > 0)) {
    const common = pool.openclaw.config.some(isPerInstance) ? undefined : await pollingChannelSecrets(pool);
    for (const instance of possibleInstances(pool)) {
      for (const { channel, secret } of common ?? (await pollingChannelSecrets(pool, instance))) {
        const source = pool.secrets[secret];
        if (!source) continue;
        const origin = secretOrigin(source, pool, instance);
        const sharing = [...(readers.get(origin) ?? []), instance];
        readers.set(origin, sharing);
        if (sharing.length < 2) continue;
        throw usageError(
          "shared_channel_token",
          `${list(sharing)} would share ${secret}, but ${channel} serves only one gateway for each token.`,
          `Give each instance its own: under pools.${pool.name}.secrets, write ${secret}: { env: "${secret}_\${INSTANCE}" }.`,
        );
      }
    }
  }
}
