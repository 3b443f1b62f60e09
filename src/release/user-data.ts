import { invalidConfig } from "../config/problems.ts";
import type { FleetConfig, Pool } from "../config/types.ts";
import { descriptorOf } from "../providers/descriptors.ts";
import { buildUserData, fillVariables, type UserData } from "../providers/user-data.ts";
import { readText } from "../support/text.ts";
import { cloudConfigFault, everyBootConfig, isCloudConfig } from "./cloud-config.ts";

/** Stands for `${SERVER_IP}` while YAML is read, because only the provider can fill that and braces are YAML's own. */
const ADDRESS_TO_COME = "creel-server-ip";

/** The user's own user-data for one instance, with the variables that Creel always sets. */
export async function userDataOf(config: FleetConfig, pool: Pool, instance: string): Promise<UserData | undefined> {
  if (!pool.userData) return undefined;
  const variables = { FLEET: config.name, POOL: pool.name, INSTANCE: instance, ...pool.userData.variables };
  return { text: await readText(pool.userData.file), variables };
}

/**
 * cloud-init takes a server made from a snapshot for a new machine, and would run all of the user-data again over the
 * agent's disk. So that server gets only what a reboot would have run.
 */
export function everyBootPart(userData: UserData | undefined): UserData | undefined {
  if (!userData || /^\s*#cloud-boothook/.test(userData.text)) return userData;
  const text = isCloudConfig(userData.text) ? everyBootConfig(filled(userData)) : undefined;
  return text === undefined ? undefined : { ...userData, text: text.replaceAll(ADDRESS_TO_COME, "${SERVER_IP}") };
}

/** Builds it once for nothing, so that a mistake in it shows before any server is bought. */
export async function checkUserData(config: FleetConfig, pool: Pool): Promise<void> {
  const userData = await userDataOf(config, pool, pool.instances[0] ?? `${pool.prefix}1`);
  if (!userData || !pool.userData) return;
  // Loaded late, since `validate` has no other use for the SSH library.
  const { generateKeyPair } = await import("../host/keys.ts");
  const bootKey = generateKeyPair();
  buildUserData(
    { userData, bootKey, loginKey: bootKey.publicKey },
    { providerFills: descriptorOf(config.provider).fillsUserData },
  );
  const fault = isCloudConfig(userData.text) && cloudConfigFault(filled(userData));
  if (fault) throw invalidConfig([`${pool.userData.file}:${writtenLine(userData, fault.line)}  ${fault.message}`]);
}

function filled({ text, variables }: UserData): string {
  const address = variables.SERVER_IP === "auto" && { SERVER_IP: ADDRESS_TO_COME };
  return fillVariables(text, { ...variables, ...address });
}

/** The file's line for a line of the filled text, where a variable may have brought in lines of its own. */
function writtenLine({ text, variables }: UserData, line: number): number | undefined {
  const origins = text
    .trimEnd()
    .split("\n")
    .flatMap((written, index) =>
      filled({ text: written, variables })
        .split("\n")
        .map(() => index + 1),
    );
  return origins[line - 1] ?? origins.at(-1);
}
