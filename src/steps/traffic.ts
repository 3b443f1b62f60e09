import { lockedHost, type Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import type { Host } from "../host/host.ts";
import type { Instance, Placed } from "../model/instance.ts";
import { need } from "../providers/capabilities.ts";
import { poll, SECOND } from "../support/clock.ts";
import { hasCode } from "../support/errors.ts";
import { duration } from "../support/words.ts";

/** The name of the load balancer that the instance is in now, if any. */
export async function membership(
  { provider, signal }: Operation,
  { pool, server }: Instance,
): Promise<string | undefined> {
  if (!pool.loadBalancer) return undefined;
  const balancer = await need(provider, "balancers").get(pool.loadBalancer.name, signal);
  return balancer?.members.some(({ serverId }) => serverId === server.id) ? balancer.name : undefined;
}

export async function leave(op: Operation, instance: Placed, balancer: string | undefined): Promise<void> {
  if (balancer === undefined) return;
  op.report("step", instance.name, `leaving load balancer ${balancer}`);
  const balancers = need(op.provider, "balancers");
  await timed(op, instance.name, "leave load balancer", () => balancers.remove(balancer, instance.server, op.signal));
}

/** Only for an instance that has just passed its checks. */
export async function join(op: Operation, instance: Placed, balancer: string | undefined): Promise<void> {
  if (balancer === undefined) return;
  op.report("step", instance.name, `joining load balancer ${balancer}`);
  const balancers = need(op.provider, "balancers");
  await timed(op, instance.name, "join load balancer", () => balancers.add(balancer, instance.server, op.signal));
}

/** Waits for running turns to finish, unless it finds the gateway frozen. Leave the load balancer first. */
export async function drain(op: Operation, instance: Placed, timeout: number): Promise<"frozen" | undefined> {
  const { clock, signal } = op;
  const host = await lockedHost(op, instance);
  if ((await host.service.status(signal)) !== "running") return undefined;
  op.report("step", instance.name, "draining");
  // A request that the balancer has just passed on is not yet counted as work, so quiet must be seen twice.
  let quiet = 0;
  const found = await poll({ clock, signal, every: SECOND / 2, timeout }, async () => {
    // A gateway that cannot say is not serving anyone.
    const work = await host.gateway
      .activeWork(signal)
      .catch((error: unknown) => (hasCode(error, "gateway_timeout") ? "silent" : 0));
    if (work === "silent" && (await isFrozen(host, signal))) return "frozen";
    quiet = work === 0 || work === "silent" ? quiet + 1 : 0;
    return quiet >= 2 && "drained";
  });
  if (!found && quiet === 0) {
    op.report("warning", instance.name, `Still busy after ${duration(timeout)}, so it is told to stop.`);
  }
  return found === "frozen" ? found : undefined;
}

async function isFrozen(host: Host, signal: AbortSignal): Promise<boolean> {
  const readiness = await host.gateway.readiness(signal);
  return !readiness.ready && readiness.silent === true && !(await host.inspect(signal)).process?.busy;
}
