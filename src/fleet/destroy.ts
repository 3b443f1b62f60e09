import type { Snapshot } from "../providers/provider.ts";
import type { Operation } from "../rollout/operation.ts";
import { apply } from "./apply.ts";
import type { Change, Consent } from "./change.ts";
import { identify, inspectAll, list } from "./observe.ts";
import { removal, sharedChange } from "./planner.ts";
import { applyShared } from "./shared.ts";
import { standardOf } from "./standard.ts";
import { lockRunning } from "./survey.ts";

export interface Destroyed {
  changes: Change[];
  /** All that is left at the provider, and still billed. */
  snapshots: Snapshot[];
}

/** Removes every instance and all that was made for them. It recovers nothing first: a broken fleet must be able to go. */
export async function destroy(op: Operation, consent: Consent, { snapshot = true } = {}): Promise<Destroyed> {
  const { provider, signal } = op;
  await op.claims.name(op.config.name);
  const changes: Change[] = [];
  // Two servers with one name are two instances' worth of memory, so each gets a round of its own.
  for (let first = true; ; first = false) {
    const listing = await list(op);
    await lockRunning(op, listing.instances);
    const found = await inspectAll(op, listing);
    const removals = found.instances.map((instance) => removal(instance, "the fleet is being destroyed", snapshot));
    if (first) {
      const seconds = found.duplicates.map((server) =>
        removal({ ...identify(server), state: "busy", server }, `it is also server ${server.id}`, snapshot),
      );
      const shared = (await provider.shared?.plan(undefined, signal)) ?? [];
      changes.push(...removals, ...seconds, ...shared.map(sharedChange));
      await consent({ changes });
    }
    await apply(op, found, removals, { standard: (pool) => standardOf(found, pool, undefined) });
    if (found.duplicates.length === 0) break;
  }
  await applyShared(op, changes, /^delete-/, async () => provider.shared?.prune(undefined, signal));
  return { changes, snapshots: (await provider.snapshots?.list(signal)) ?? [] };
}
