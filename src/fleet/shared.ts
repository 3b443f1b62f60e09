import type { SharedSpec } from "../providers/provider.ts";
import { type Operation, recorded } from "../rollout/operation.ts";
import { failuresOf } from "../support/settle.ts";
import type { Change } from "./change.ts";
import { placement } from "./placement.ts";

export async function sharedSpec({ config, provider, loginKey }: Operation): Promise<SharedSpec> {
  if (!provider.shared) return undefined;
  const pools = config.pools.map((pool) => ({ ...pool, ...placement(pool, provider.lifecycle?.defaults) }));
  return {
    loginKey: await loginKey(),
    sshRanges: config.firewall.ssh,
    regions: [...new Set(pools.flatMap(({ regions }) => regions))],
    balancers: pools.flatMap(({ loadBalancer, regions }) =>
      loadBalancer ? [{ ...loadBalancer, region: regions[0] ?? "", regions }] : [],
    ),
  };
}

/** The provider makes these changes in one go, and each has its own line in the history. Says if there were any. */
export async function applyShared(
  op: Operation,
  changes: readonly Change[],
  which: RegExp,
  work: () => Promise<void>,
): Promise<boolean> {
  const chosen = changes.filter(({ action }) => which.test(action));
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
