import type { SshKey } from "../config/types.ts";
import { lockedHost, type Operation } from "../context/operation.ts";
import { authorizedLine } from "../host/authorized-keys.ts";
import type { Logins } from "../host/host.ts";
import type { Placed } from "../model/instance.ts";
import { keyChanges, keyDigest, namesOfKeys } from "../model/keys.ts";
import { marksOf } from "../model/labels.ts";
import type { ServerSpec } from "../providers/provider.ts";
import { list } from "../support/words.ts";
import { markServer } from "./labels.ts";

/** Every key holder can sign in from first boot on, even if this Creel never reaches the server. */
export async function firstBootKeys(op: Operation): Promise<Pick<ServerSpec, "loginKey" | "otherKeys">> {
  return { loginKey: await op.loginKey(), otherKeys: op.config.sshKeys.map(authorizedLine) };
}

/** Makes a host admit these keys and no other of Creel's, apart from the one in use. Says what it did, if anything. */
export async function admitKeys(
  op: Operation,
  instance: Placed,
  logins: Logins,
  listed: readonly SshKey[] = op.config.sshKeys,
): Promise<string | undefined> {
  const { name, server } = instance;
  const marks = marksOf(server);
  const { add, revoke } = keyChanges(listed, logins, marks);
  if (add.length === 0 && revoke.length === 0) return undefined;
  op.report("step", name, "changing its SSH keys");
  const host = await lockedHost(op, instance);
  const owned = op.provider.lifecycle !== undefined;
  const revoked = revoke.map(({ key }) => key);
  // The labels come first: once a key's line is gone, nothing else says that it was ever Creel's.
  if (owned && (revoked.length > 0 || marks.keys)) {
    const revokedKeys = [...new Set([...revoked.map(keyDigest), ...(marks.revokedKeys ?? [])])];
    await markServer(op, server, { keys: null, ...(revoked.length > 0 && { revokedKeys }) });
  }
  await host.editKeys({ add, revoke: revoked, everywhere: owned }, op.signal);

  const remaining = owned ? [] : logins.keys.filter(({ key, managed }) => !managed && revoked.includes(key));
  if (remaining.length > 0) {
    const where = "~/.ssh/authorized_keys has a line for it that Creel did not add";
    op.report("warning", name, `It still admits ${namesOfKeys(remaining)}: ${where}.`);
  }
  if (!logins.keys.some(({ key }) => key === logins.inUse))
    op.report(
      "warning",
      name,
      "The key in use is not in its ~/.ssh/authorized_keys, so its sshd may not read that file.",
    );
  const gained = add.length > 0 ? [`admits ${namesOfKeys(add)}`] : [];
  return list([...gained, ...(revoke.length > 0 ? [`lost ${namesOfKeys(revoke)}`] : [])]);
}
