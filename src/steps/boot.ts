import type { Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import type { Host } from "../host/host.ts";
import { generateKeyPair, keyToLabel } from "../host/keys.ts";
import { awaitsFirstContact, type Placed } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import type { Server } from "../providers/provider.ts";
import { MINUTE } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import { admitKeys } from "./keys.ts";
import { markServer } from "./labels.ts";

const BOOT_TIMEOUT = 10 * MINUTE;

export function notSetUp(name: string): CreelError {
  return new CreelError("not_running", `${name} is still being set up.`, { hint: "Run `creel up` first." });
}

/** Waits for a server that was just created, started or restored, and locks it. */
export function awaitHost(op: Operation, instance: Placed): Promise<Host> {
  op.report("step", instance.name, "waiting for SSH");
  return timed(op, instance.name, "wait for SSH", () => op.locks.host(instance, op.signal, { patience: BOOT_TIMEOUT }));
}

export async function connectAndPinHostKey<T extends Placed>(op: Operation, instance: T): Promise<T> {
  const host = await awaitHost(op, instance);
  if (!op.provider.lifecycle || !awaitsFirstContact(instance.server)) return instance;
  const server = await timed(op, instance.name, "first contact", (op) => pinHostKey(op, instance.server, host));
  return { ...instance, server };
}

/** A restored disk admits the SSH keys of its time. The pinning ends the restore, so they are put right before it. */
export async function connectAfterRestore<T extends Placed>(op: Operation, instance: T): Promise<T> {
  const host = await awaitHost(op, instance);
  await admitKeys(op, instance, await host.logins(op.signal));
  return { ...instance, server: await pinHostKey(op, instance.server, host) };
}

/**
 * Anything on a server can read its user-data, so the key that came that way serves for one contact only.
 * The new key is in a label before the host uses it, so that a crash at any point leaves a host that connects.
 */
async function pinHostKey(op: Operation, server: Server, host: Host): Promise<Server> {
  let lasting = keyToLabel(host.hostKey);
  if (lasting !== marksOf(server).hostKey) {
    const key = generateKeyPair();
    // The key in use moves to the first-contact label, which frees the other for its successor.
    await markServer(op, server, { bootKey: lasting, nextKey: keyToLabel(key.publicKey) });
    await host.replaceHostKey(key, op.signal);
    lasting = keyToLabel(key.publicKey);
  }
  return markServer(op, server, { hostKey: lasting, bootKey: null, nextKey: null, powerCycle: null });
}
