import { balancerOf } from "../../fleet/observation.ts";
import { survey } from "../../fleet/survey.ts";
import { recorded } from "../../rollout/operation.ts";
import { leave } from "../../rollout/traffic.ts";
import { usageError } from "../../support/errors.ts";
import { all } from "../../support/settle.ts";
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
  const found = await survey(op, { pools: members.map(({ pool }) => pool), instances });
  const leaving = found.instances.flatMap((instance) => {
    const { name, server } = instance;
    const balancer = balancerOf(found, instance);
    if (!server || !balancer || !instances.includes(name)) return [];
    const deed = { action: "leave", target: name, reason: "Pulumi deletes its membership" };
    return recorded(op, deed, () => leave(op, { name, server }, balancer));
  });
  await all(leaving);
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
