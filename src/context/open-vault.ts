import { join } from "node:path";
import type { Env, FleetConfig } from "../config/types.ts";
import { Vault } from "../store/vault.ts";
import { folderStorage } from "../store/vault-folder.ts";
import type { Storage } from "../store/vault-storage.ts";
import { Secret } from "../support/secret.ts";

/** `materials` are those of this machine's SSH keys. */
export async function openFleetVault(config: FleetConfig, env: Env, materials: Secret[]): Promise<Vault> {
  const own = env.CREEL_BACKUP_KEY?.trim();
  const keys = [own ? new Secret(own) : [], materials].flat();
  return new Vault(await openStorage(config, env), { keys, recipients: config.backups.recipients });
}

async function openStorage({ name, backups: { dir, bucket } }: FleetConfig, env: Env): Promise<Storage> {
  if (!bucket) return folderStorage(join(dir, name));
  const { S3Storage } = await import("../store/vault-s3.ts");
  return new S3Storage(bucket, [...bucket.folders, name].join("/"), env);
}
