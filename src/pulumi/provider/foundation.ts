import { z } from "zod";
import type { Operation } from "../../context/operation.ts";
import { checkedPlan, execute } from "../../engine/execute.ts";
import { NOTHING_LISTED } from "../../model/observation.ts";
import { observe } from "../../observe/observe.ts";
import { destroy } from "../../operations/destroy.ts";
import { specOfFleet } from "../../operations/up.ts";
import { agreed, buildsShared, deletesShared, type Step } from "../../plan/step.ts";
import { buildReleases } from "../../release/pools.ts";
import { sharedSpec } from "../../steps/shared.ts";
import { alone } from "./batch.ts";
import { digest } from "./definition.ts";
import type { Kind } from "./kind.ts";
import type { View } from "./view.ts";

/** Takes those of the provider's steps on shared resources that `which` picks. */
async function changeShared(op: Operation, which: (step: Step) => boolean): Promise<void> {
  await execute(op, agreed, {
    scope: { fleet: true, listing: NOTHING_LISTED },
    edit: async () => ({ shared: (await op.provider.shared?.plan(await sharedSpec(op), op.signal)) ?? [] }),
    select: (steps) => steps.filter(which),
  });
}

function sharedDrift({ pending }: View, which: (step: Step) => boolean) {
  const changes = pending.filter(which);
  return { outputs: {}, drift: changes.map(({ action, target, reason }) => `${action} ${target}: ${reason}`) };
}

export const foundation: Kind<object> = {
  args: z.object({}),
  identify: ({ config }) => config.name,
  goal: ({ definition }) => ({ settings: digest(definition.settings) }),
  read: (view) => sharedDrift(view, buildsShared),

  /** It comes first, so it is where the whole plan is held to the budget before anything is bought. */
  apply: ({ definition }) =>
    alone(definition, "up", async (op) => {
      const built = await buildReleases(op, op.config.pools);
      await op.locks.name(op.config.name);
      const found = await observe(op);
      const { warnings } = await checkedPlan(
        op,
        found,
        await specOfFleet(op, found, built, { snapshot: definition.finalSnapshot }),
      );
      for (const warning of warnings) op.report("warning", op.config.name, warning);
      await changeShared(op, buildsShared);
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
  read: (view) => sharedDrift(view, deletesShared),
  apply: ({ definition }) => alone(definition, "up", (op) => changeShared(op, deletesShared)),
};
