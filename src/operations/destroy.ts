import type { Operation } from "../context/operation.ts";
import { execute } from "../engine/execute.ts";
import { previewsAmong } from "../model/previews.ts";
import { removalOfSecond } from "../plan/instance-steps.ts";
import { previewRemoval } from "../plan/previews.ts";
import { editing } from "../plan/spec.ts";
import type { Consent, Step } from "../plan/step.ts";
import type { Snapshot } from "../providers/provider.ts";

export interface Destroyed {
  changes: Step[];
  /** All that is left at the provider, and still billed. */
  snapshots: Snapshot[];
}

/** Removes every instance and all that was made for them. It recovers nothing first: a broken fleet must be able to go. */
export async function destroy(op: Operation, consent: Consent, { snapshot = true } = {}): Promise<Destroyed> {
  const { provider, signal } = op;
  const { changes } = await execute(op, consent, {
    scope: { fleet: true, changesPresence: true },
    recover: false,
    edit: async ({ instances, duplicates, moving, servers }) => ({
      instances: editing(instances, { presence: "absent", reason: "the fleet is being destroyed" }),
      // Two servers with one name are two instances' worth of memory, so each gets a final snapshot of its own.
      tasks: [
        ...[...duplicates, ...moving].map((server) =>
          removalOfSecond(server, `it is also server ${server.id}`, snapshot),
        ),
        ...previewsAmong(servers).map((preview) => previewRemoval(preview, "the fleet is being destroyed")),
      ],
      shared: (await provider.shared?.plan(undefined, signal)) ?? [],
      keepCopy: snapshot,
      destroys: true,
    }),
  });
  return { changes, snapshots: (await provider.snapshots?.list(signal)) ?? [] };
}
