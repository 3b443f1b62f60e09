import type { SharedSpec } from "../../provider.ts";
import { identifyKey, type Step } from "../../shared-steps.ts";
import { because } from "../../writes.ts";
import type { Account } from "../account.ts";
import type { Wire } from "../wire.ts";
import { deletion, ownedName, plainName } from "./named.ts";

/** An account holds a key only once. If someone else uploaded it, theirs is used, and never changed or deleted. */
export function ensureKey(account: Account, publicKey: string, signal: AbortSignal): Promise<Wire<"ssh_keys">> {
  const { api, writes, fleet } = account;
  const { short, fingerprint, public_key } = identifyKey(publicKey);
  // Keys may be listed only ten times a minute, and read by fingerprint at will.
  const look = () => api.get("ssh_keys", fingerprint, signal);
  const upload = () =>
    api.create("ssh_keys", { name: ownedName(fleet, short), public_key }, signal).catch(async (error: unknown) => {
      const theirs = because(error, "exists") && (await look());
      if (theirs) return theirs;
      throw error;
    });
  return writes.inTurn("ssh_keys", signal, async () => (await look()) ?? writes.once(upload, signal, look));
}

export async function keySteps(account: Account, spec: SharedSpec, signal: AbortSignal): Promise<Step[]> {
  // A key in the account opens no droplet by itself. Each holder's is uploaded with their first droplet, and stays.
  if (spec?.severalHolders) return [];
  const { api, fleet } = account;
  const wanted = spec && identifyKey(spec.loginKey);
  const keys = await api.list("ssh_keys", {}, signal);
  const reason = spec ? "The fleet has another SSH key now." : "The fleet has no servers.";
  const steps = keys
    .filter(({ name, fingerprint }) => plainName(fleet, name) !== undefined && fingerprint !== wanted?.fingerprint)
    .map(({ id, name }) => deletion(account, "ssh_keys", id, { kind: "ssh-key", name, reason }, signal));
  if (wanted && !keys.some(({ fingerprint }) => fingerprint === wanted.fingerprint)) {
    const [name, take] = [ownedName(fleet, wanted.short), () => ensureKey(account, spec.loginKey, signal)];
    steps.push({ action: "create", kind: "ssh-key", name, reason: "New servers admit this key.", take });
  }
  return steps;
}
