import { execute } from "../../engine/execute.ts";
import { balancerOf } from "../../model/instance.ts";
import { editing } from "../../plan/spec.ts";
import { agreed } from "../../plan/step.ts";
import { usageError } from "../../support/errors.ts";
import { batched } from "./batch.ts";
import type { Kind } from "./kind.ts";
import { fixedInstance, type InstanceSubject, instanceArgs } from "./servers.ts";
import { converge, driftOf, type Share } from "./share.ts";

function membership(subject: InstanceSubject): Required<Share> & { balancer: string } {
  const { name, pool } = fixedInstance(subject);
  if (!pool.loadBalancer) {
    const hint = `Set pools.${pool.name}.loadBalancer.`;
    throw usageError("no_load_balancer", `Pool ${pool.name} has no load balancer.`, hint);
  }
  const balancer = pool.loadBalancer.name;
  return { pool: pool.name, instance: name, balancer, takes: ({ action }) => action === "join" };
}

const leaveAll = batched("leave", async (op, members: Required<Share>[]) => {
  const instances = members.map(({ instance }) => instance);
  await execute(op, agreed, {
    scope: { pools: members.map(({ pool }) => pool), instances },
    edit(found) {
      const leaving = found.instances.filter((instance) => instances.includes(instance.name) && balancerOf(instance));
      return { instances: editing(leaving, { traffic: "out", reason: "Pulumi deletes its membership" }) };
    },
  });
});

export const member: Kind<InstanceSubject["args"]> = {
  args: instanceArgs,
  identify(subject) {
    const { balancer, instance } = membership(subject);
    return `${balancer}/${instance}`;
  },
  goal: (subject) => ({ loadBalancer: membership(subject).balancer }),
  apply: (subject) => converge(subject.definition, membership(subject)),
  read(view, subject) {
    const share = membership(subject);
    if (!view.observation.instances.some(({ name }) => name === share.instance)) return undefined;
    return { outputs: { url: view.observation.balancers.get(share.pool)?.url ?? null }, drift: driftOf(share, view) };
  },
  async remove(subject, _id, wanted) {
    const share = membership(subject);
    if (!wanted("ScaledPool", share.pool)) await leaveAll(subject.definition, share);
  },
};
