import { z } from "zod";
import { assertWithinBudget } from "../../fleet/cost.ts";
import { destroy } from "../../fleet/destroy.ts";
import { observe } from "../../fleet/observe.ts";
import { assertPlaceable } from "../../fleet/placement.ts";
import { sharedChange } from "../../fleet/planner.ts";
import { buildReleases } from "../../fleet/releases.ts";
import { assertSecretsAvailable } from "../../fleet/secrets.ts";
import { applyShared, sharedSpec } from "../../fleet/shared.ts";
import { planFrom } from "../../fleet/up.ts";
import { agreed, alone } from "./batch.ts";
import { digest } from "./definition.ts";
import type { Kind } from "./kind.ts";
import type { View } from "./view.ts";

const BUILDING = /^(create|update)-/;
const PRUNING = /^delete-/;

function sharedDrift({ pending }: View, which: RegExp) {
  const changes = pending.filter(({ action }) => which.test(action));
  return { outputs: {}, drift: changes.map(({ action, target, reason }) => `${action} ${target}: ${reason}`) };
}

export const foundation: Kind<object> = {
  args: z.object({}),
  identify: ({ config }) => config.name,
  goal: ({ definition }) => ({ settings: digest(definition.settings) }),
  read: (view) => sharedDrift(view, BUILDING),

  /** It comes first, so it is where the whole plan is held to the budget before anything is bought. */
  apply: ({ definition }) =>
    alone(definition, "up", async (op) => {
      const built = await buildReleases(op, op.config.pools);
      await op.claims.name(op.config.name);
      const found = await observe(op);
      const { changes, cost, warnings } = await planFrom(op, found, built, { snapshot: definition.finalSnapshot });
      await assertPlaceable(op, changes);
      assertWithinBudget(op.config, cost);
      await assertSecretsAvailable(op, found, changes);
      for (const warning of warnings) op.report("warning", op.config.name, warning);
      const spec = await sharedSpec(op);
      if (spec) await applyShared(op, changes, BUILDING, async () => op.provider.shared?.ensure(spec, op.signal));
    }),

  async remove({ definition }) {
    await alone(definition, "destroy", (op) => destroy(op, agreed, { snapshot: definition.finalSnapshot }));
  },
};

export const cleanup: Kind<object> = {
  args: z.object({}),
  identify: ({ config }) => config.name,
  goal: ({ config: { pools, firewall } }) => ({
    needs: digest([
      firewall,
      pools.flatMap(({ loadBalancer, regions }) => (loadBalancer ? [loadBalancer, regions] : [])),
    ]),
  }),
  read: (view) => sharedDrift(view, PRUNING),
  apply: ({ definition }) =>
    alone(definition, "up", async (op) => {
      const { shared } = op.provider;
      if (!shared) return;
      await op.claims.name(op.config.name);
      const spec = await sharedSpec(op);
      const changes = (await shared.plan(spec, op.signal)).map(sharedChange);
      await applyShared(op, changes, PRUNING, () => shared.prune(spec, op.signal));
    }),
};
