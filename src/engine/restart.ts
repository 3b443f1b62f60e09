import { Journal } from "../context/journal.ts";
import { lockedHost, type Operation, unstoppable } from "../context/operation.ts";
import { currentManifest } from "../model/host.ts";
import type { Instance } from "../model/instance.ts";
import { membership } from "../steps/traffic.ts";
import { MINUTE, poll, SECOND } from "../support/clock.ts";
import { hasCode } from "../support/errors.ts";
import { returnToService, takeOutOfService } from "./sequences.ts";

/**
 * Takes an instance out of service for `work`, and brings it back. If Creel dies meanwhile, the host's record lets the
 * next command bring it back. `offline` asks nothing of the provider, so the instance stays in its load balancer.
 * `frozen` says that the gateway is known to be, which a drain would take a minute to find out.
 */
export async function restart(
  op: Operation,
  instance: Instance,
  work: () => Promise<unknown> = async () => {},
  { offline = false, frozen = false } = {},
): Promise<void> {
  const state = await (await lockedHost(op, instance)).inspect(op.signal);
  const manifest = currentManifest(instance, state);
  const balancer = offline ? undefined : await membership(op, instance);
  await new Journal(instance, state.record).begin(op, {
    from: manifest.id,
    to: manifest.id,
    balancer,
    alreadyFailing: [],
  });
  const bringBack = async (op: Operation) => {
    await returnToService(op, instance, manifest, balancer);
    await (await Journal.read(op, instance)).close(op);
  };
  try {
    await takeOutOfService(op, instance, balancer, frozen ? async () => "frozen" : undefined);
    await work();
  } catch (error) {
    // If this fails too, the first failure is the one to tell, and the record still asks for recovery.
    await bringBack(unstoppable(op)).catch(() => {});
    throw error;
  }
  await bringBack(op);
}

const RELOCK_EVERY = SECOND;
/** Long enough for another Creel to bring the instance back itself. */
const RELOCK_TIMEOUT = 10 * MINUTE;

/**
 * The work may reboot the host, which ends its lock. A controller takes an unlocked, drained host for one whose Creel
 * died, so the lock is taken again as soon as the host answers.
 */
export async function holdingLock(op: Operation, instance: Instance, work: () => Promise<void>): Promise<void> {
  const { clock, signal } = op;
  const ended = new AbortController();
  const holding = (async () => {
    while (!ended.signal.aborted) {
      await lockedHost(op, instance).catch(() => {});
      await clock.sleep(RELOCK_EVERY, ended.signal).catch(() => {});
    }
  })();
  try {
    await work();
  } finally {
    ended.abort();
    await holding;
  }
  const unlessLocked = (error: unknown) => (hasCode(error, "locked") ? undefined : Promise.reject(error));
  await poll({ clock, signal, every: RELOCK_EVERY, timeout: RELOCK_TIMEOUT }, () =>
    lockedHost(op, instance).catch(unlessLocked),
  );
}
