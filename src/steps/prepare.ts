import { lockedHost, type Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import type { HostState } from "../host/host.ts";
import { setupDigest } from "../host/setup.ts";
import { hostSetup } from "../model/host.ts";
import type { Instance } from "../model/instance.ts";
import { need } from "../providers/capabilities.ts";
import type { Balancer } from "../providers/provider.ts";
import { CreelError } from "../support/errors.ts";

/** Bootstraps the host if its setup is out of date, and says whether it was. */
export async function prepare(op: Operation, instance: Instance, state: HostState): Promise<boolean> {
  const { name, pool } = instance;
  let { server } = instance;
  let balancer: Balancer | undefined;
  if (pool.loadBalancer) {
    const balancers = need(op.provider, "balancers");
    server = (await balancers.attach?.(pool.loadBalancer.name, server, op.signal)) ?? server;
    balancer = await balancers.get(pool.loadBalancer.name, op.signal);
  }
  const setup = hostSetup(pool, server, balancer);
  if (pool.loadBalancer && !setup.exposure) {
    throw new CreelError("public_listener", `${name} has no private address for its load balancer to reach.`, {
      hint: `To send gateway tokens over the public network unencrypted, set pools.${pool.name}.loadBalancer.allowPlainHttp.`,
    });
  }
  if (state.setup === setupDigest(setup)) return false;
  op.report("step", name, "preparing the host");
  const host = await lockedHost(op, instance);
  await timed(op, name, "prepare host", (op) =>
    host.prepare({ ...setup, replaces: state.setup }, op.signal, (part, work) => timed(op, name, part, work)),
  );
  return true;
}
