import { createHash } from "node:crypto";
import type { SshKey } from "../config/types.ts";
import type { AuthorizedKey, Logins } from "../host/host.ts";
import { sha256 } from "../support/hash.ts";
import { list } from "../support/words.ts";
import { KEYS_LISTED, type Marks } from "./labels.ts";

/** What stands between a host's SSH keys and `sshKeys`. */
export interface KeyChanges {
  add: SshKey[];
  revoke: SshKey[];
  /** No longer listed, but this Creel signed in with it, which is the only proof that a key works. */
  spared: SshKey | undefined;
}

/**
 * A key is Creel's to revoke if one of its lines has Creel's mark. A restored disk, or first boot, can bring a key back
 * without that mark, so a server's labels remember the keys that it lost.
 */
export function keyChanges(listed: readonly SshKey[], { inUse, keys }: Logins, { revokedKeys }: Marks): KeyChanges {
  const isOurs = ({ key, managed }: AuthorizedKey) => managed || revokedKeys?.includes(keyDigest(key));
  const unwanted = distinct(keys.filter((line) => isOurs(line) && !listed.some(({ key }) => key === line.key)));
  return {
    add: listed.filter(({ key }) => !keys.some((line) => line.managed && line.key === key)),
    revoke: unwanted.filter(({ key }) => key !== inUse),
    spared: unwanted.find(({ key }) => key === inUse),
  };
}

export function distinct<Key extends SshKey>(keys: readonly Key[]): Key[] {
  return [...new Map(keys.map((each) => [each.key, each])).values()];
}

/** "ana@laptop (SHA256:mVPwvezn…)", as `ssh-keygen -l` begins it. */
export function nameOfKey({ key, name }: SshKey): string {
  const digest = createHash("sha256").update(key.split(" ")[1] ?? "", "base64");
  const fingerprint = `SHA256:${digest.digest("base64").slice(0, 8)}…`;
  return name ? `${name} (${fingerprint})` : fingerprint;
}

export function namesOfKeys(keys: readonly SshKey[]): string {
  return `the SSH ${keys.length === 1 ? "key" : "keys"} ${list(keys.map(nameOfKey), 5)}`;
}

/** Five letters and digits, for labels. */
export function keyDigest(key: string): string {
  return (Number.parseInt(sha256(key).slice(0, 12), 16) % 36 ** 5).toString(36).padStart(5, "0");
}

/** The keys that a disk admits, for its label. Null if they are too many, or sshd evidently has another source of keys. */
export function keysMark({ inUse, keys }: Logins): string[] | null {
  const admitted = distinct(keys).map(({ key }) => key);
  return admitted.includes(inUse) && admitted.length <= KEYS_LISTED ? admitted.map(keyDigest) : null;
}

/** False only when a disk is known to admit none of these keys. */
export function mayAdmit({ keys }: Marks, held: readonly string[]): boolean {
  return !keys || held.some((key) => keys.includes(keyDigest(key)));
}
