import { descriptorOf, PROVIDER_TYPES, type ProviderType } from "../providers/descriptors.ts";

const OWN = [
  "CREEL_SSH_KEY",
  "CREEL_DATABASE_URL",
  "CREEL_BACKUP_KEY",
  "CREEL_S3_ACCESS_KEY_ID",
  "CREEL_S3_SECRET_ACCESS_KEY",
];

/** The variables that control the cloud or the fleet, so that no instance may be given them. */
export function credentialsOf(provider: { type: ProviderType } | undefined): string[] {
  const withheld = PROVIDER_TYPES.map((type) => descriptorOf({ type })).filter(
    (descriptor) => descriptor.alwaysWithheld || descriptor === descriptorOf(provider),
  );
  return [...withheld.flatMap(({ credentials }) => Object.values(credentials).map(({ name }) => name)), ...OWN];
}
