import type { Host } from "../host/host.ts";
import { generateKeyPair, keyToLabel } from "../host/keys.ts";
import { Label } from "../providers/labels.ts";
import type { Server } from "../providers/provider.ts";
import { MINUTE } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import type { Operation } from "./operation.ts";
import type { Placed } from "./world.ts";

const BOOT_TIMEOUT = 10 * MINUTE;

/** Whether the server has yet to be seen with a lasting host key, after its creation or a restore. */
export function awaitsFirstContact({ labels }: Server): boolean {
  return labels[Label.bootKey] !== undefined || labels[Label.nextKey] !== undefined;
}

export function notSetUp(name: string): CreelError {
  return new CreelError("not_running", `${name} is still being set up.`, { hint: "Run `creel up` first." });
}

/** Waits for a server that was just created, started or restored, locks it, and settles its host key. */
export async function meet<T extends Placed>(op: Operation, instance: T): Promise<T> {
  op.report("step", instance.name, "waiting for SSH");
  const host = await op.claims.host(instance, op.signal, BOOT_TIMEOUT);
  return { ...instance, server: await settleHostKey(op, instance.server, host) };
}

/**
 * Anything on a server can read its user-data, so the key that came that way serves for one contact only.
 * The new key is in a label before the host uses it, so that a crash at any point leaves a host that connects.
 */
async function settleHostKey({ provider, signal }: Operation, server: Server, host: Host): Promise<Server> {
  const { lifecycle } = provider;
  if (!lifecycle || !awaitsFirstContact(server)) return server;
  let lasting = keyToLabel(host.hostKey);
  if (lasting !== server.labels[Label.hostKey]) {
    const key = generateKeyPair();
    // The key in use moves to the first-contact label, which frees the other for its successor.
    await lifecycle.label(server, { [Label.bootKey]: lasting, [Label.nextKey]: keyToLabel(key.publicKey) }, signal);
    await host.replaceHostKey(key, signal);
    lasting = keyToLabel(key.publicKey);
  }
  return lifecycle.label(server, { [Label.hostKey]: lasting, [Label.bootKey]: null, [Label.nextKey]: null }, signal);
}
