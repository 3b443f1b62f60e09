import type { FleetConfig, Pool } from "../config/types.ts";
import { generateKeyPair } from "../host/keys.ts";
import type { ServerSpec } from "../providers/provider.ts";
import { buildUserData } from "../providers/user-data.ts";
import { readText } from "../support/text.ts";

/** The user's own user-data for one instance, with the variables that Creel always sets. */
export async function userDataOf(config: FleetConfig, pool: Pool, instance: string): Promise<ServerSpec["userData"]> {
  if (!pool.userData) return undefined;
  const variables = { FLEET: config.name, POOL: pool.name, INSTANCE: instance, ...pool.userData.variables };
  return { text: await readText(pool.userData.file), variables };
}

/** Builds it once for nothing, so that a mistake in it shows before any server is bought. */
export async function checkUserData(config: FleetConfig, pool: Pool): Promise<void> {
  const userData = await userDataOf(config, pool, `${pool.prefix}1`);
  if (!userData) return;
  const bootKey = generateKeyPair();
  buildUserData(
    { userData, bootKey, loginKey: bootKey.publicKey },
    { providerFills: config.provider.type !== "hetzner" },
  );
}
