import { Journal } from "./journal.ts";
import { hostOf, type Operation, unstoppable } from "./operation.ts";
import { currentManifest, startVerified } from "./start.ts";
import { drain, join, leave, membership } from "./traffic.ts";
import type { Instance } from "./world.ts";

/**
 * Takes an instance out of service for `work`, and brings it back: leave the load balancer, drain, work, start,
 * smoke-test, rejoin. If Creel dies meanwhile, the host's record lets the next command bring it back.
 */
export async function whileDown(
  op: Operation,
  instance: Instance,
  work: () => Promise<unknown> = async () => {},
): Promise<void> {
  const state = await (await hostOf(op, instance)).inspect(op.signal);
  const manifest = currentManifest(instance, state);
  const balancer = await membership(op, instance);
  await new Journal(instance, state.record).begin(op, {
    from: manifest.id,
    to: manifest.id,
    balancer,
    alreadyFailing: [],
  });
  const bringBack = async (op: Operation) => {
    await startVerified(op, instance, manifest);
    await join(op, instance, balancer);
    const { record } = await (await hostOf(op, instance)).inspect(op.signal);
    await new Journal(instance, record).close(op);
  };
  try {
    await leave(op, instance, balancer);
    await drain(op, instance, instance.pool.deploy.drainTimeout);
    await work();
  } catch (error) {
    // If this fails too, the first failure is the one to tell, and the record still asks for recovery.
    await bringBack(unstoppable(op)).catch(() => {});
    throw error;
  }
  await bringBack(op);
}
