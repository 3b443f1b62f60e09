import { bestEffort, type Operation, recorded } from "../context/operation.ts";
import { identify } from "../model/instance.ts";
import { placement } from "../plan/placement.ts";
import { buildsShared, deletesShared, only, type Step } from "../plan/step.ts";
import type { SharedSpec } from "../providers/provider.ts";
import { failuresOf } from "../support/settle.ts";

export async function sharedSpec({ config, provider, loginKey }: Operation): Promise<SharedSpec> {
  if (!provider.shared) return undefined;
  const pools = config.pools.map((pool) => ({ ...pool, ...placement(pool, provider.lifecycle?.defaults) }));
  return {
    loginKey: await loginKey(),
    severalHolders: config.sshKeys.length > 0,
    sshRanges: config.firewall.ssh,
    regions: [...new Set(pools.flatMap(({ regions }) => regions))],
    balancers: pools.flatMap(({ loadBalancer, regions }) =>
      loadBalancer ? [{ ...loadBalancer, region: regions[0] ?? "", regions }] : [],
    ),
  };
}

/** Creates and updates what the servers share, if these steps say so, and says whether they did. */
export function ensureShared(op: Operation, steps: readonly Step[]): Promise<boolean> {
  return together(op, steps.filter(buildsShared), async () => {
    const spec = await sharedSpec(op);
    if (spec) await op.provider.shared?.ensure(spec, op.signal);
  });
}

export async function pruneShared(op: Operation, steps: readonly Step[], { all }: { all: boolean }): Promise<void> {
  await together(op, steps.filter(deletesShared), async () =>
    op.provider.shared?.prune(all ? undefined : await sharedSpec(op), op.signal),
  );
}

/** After a failure, deletes each load balancer that these steps bought for a pool which then got no server. */
export async function deleteUnusedBalancers(op: Operation, steps: readonly Step[]): Promise<void> {
  const { config, provider, signal } = op;
  const bought = only(steps, "create-load-balancer").map(({ target }) => target);
  const growing = only(steps, "create").map(({ pool }) => pool);
  for (const { name: pool, loadBalancer } of config.pools) {
    const target = loadBalancer?.name;
    if (target === undefined || !bought.includes(target) || !growing.includes(pool) || signal.aborted) continue;
    await bestEffort(op, target, "delete the unused load balancer", async () => {
      if ((await provider.servers(signal)).some((server) => identify(server).pool === pool)) return;
      const spec = await sharedSpec(op);
      if (!spec || !(await provider.balancers?.get(target, signal))) return;
      const without = { ...spec, balancers: spec.balancers.filter(({ name }) => name !== target) };
      await together(op, [{ action: "delete-load-balancer", target, reason: `pool ${pool} got no server` }], async () =>
        provider.shared?.prune(without, signal, ({ kind, name }) => kind === "load-balancer" && name === target),
      );
    });
  }
}

/** The provider takes these steps in one go, and each has its own line in the history. */
async function together(op: Operation, chosen: readonly Step[], work: () => Promise<void>): Promise<boolean> {
  if (chosen.length === 0) return false;
  const started = Promise.withResolvers<void>();
  const done = started.promise.then(work);
  const failures = failuresOf(chosen, async (change) => {
    op.report("step", change.target, change.reason);
    await recorded(op, change, () => {
      started.resolve();
      return done;
    });
    op.report(
      "done",
      change.target,
      change.action.replace(/^(\w+)-(.*)/, (_, verb, kind) => `${verb}d ${kind.replace("-", " ")}`),
    );
  });
  const [failure] = await failures;
  if (failure) throw failure.error;
  return true;
}
