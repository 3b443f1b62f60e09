import { z } from "zod";
import type { FleetConfig, Pool } from "../../config/types.ts";
import { membersOf } from "../../model/observation.ts";
import { selectPool } from "../../model/select.ts";
import type { Step } from "../../plan/step.ts";
import { usageError } from "../../support/errors.ts";
import { isObject } from "../../support/json.ts";
import { declaredInstance, digest } from "./definition.ts";
import type { Kind, Subject } from "./kind.ts";
import { instanceOutputs, tokenOutput } from "./outputs.ts";
import { converge, driftOf, removeInstances, type Share } from "./share.ts";

export const instanceArgs = z.object({ instance: z.string() });
export type InstanceSubject = Subject<z.infer<typeof instanceArgs>>;

/** Releases are the rollout's, and the executor recovers by itself. */
function isUpkeep({ action }: Step): boolean {
  return !["deploy", "defer", "recover"].includes(action);
}

function hostGoal(
  { plans, regions, setup, secrets, remedies, npmRegistry, modelBudget }: Pool,
  { sshKeys }: FleetConfig,
) {
  const registry = npmRegistry ? [npmRegistry] : [];
  const budget = modelBudget ? [modelBudget] : [];
  return {
    plans,
    regions,
    setup: digest([
      setup,
      Object.keys(secrets),
      remedies.resizeTo,
      ...registry,
      ...budget,
      ...sshKeys.map(({ key }) => key),
    ]),
  };
}

export function fixedInstance({ config, args }: InstanceSubject): { name: string; pool: Pool } {
  const instance = declaredInstance(config, args.instance);
  if (!instance.pool.autoscale) return instance;
  const message = `The autoscaler may remove ${instance.name}, so it cannot be a resource.`;
  throw usageError("autoscaled", message, "Use Fleet, which keeps an autoscaled pool as one resource.");
}

function serverShare(subject: InstanceSubject): Share {
  const { name, pool } = fixedInstance(subject);
  // Of removals, only that of a server which never held data: an instance goes when Pulumi deletes it.
  const takes = (change: Step) =>
    change.action === "remove" ? change.server !== undefined : isUpkeep(change) && change.action !== "join";
  return { pool: pool.name, instance: name, takes };
}

export const server: Kind<InstanceSubject["args"]> = {
  args: instanceArgs,
  identify: (subject) => fixedInstance(subject).name,
  machine(subject) {
    const { name, pool } = fixedInstance(subject);
    const host = pool.hosts.find(({ instance }) => instance === name);
    return host && JSON.stringify([host.jump?.address, host.address, host.port, host.user]);
  },
  goal: (subject) => hostGoal(fixedInstance(subject).pool, subject.config),
  outgrown({ region, regions: before }, subject) {
    const { regions } = fixedInstance(subject).pool;
    const excluded = typeof region === "string" && regions.length > 0 && !regions.includes(region);
    // One that was adopted in another region stays there until the setting itself changes.
    return excluded && digest(before) !== digest(regions) ? "regions" : undefined;
  },
  apply: (subject) => converge(subject.definition, serverShare(subject)),
  read(view, subject, id) {
    const instance = view.observation.instances.find(({ name }) => name === id);
    if (!instance) return undefined;
    const gatewayToken = tokenOutput(instance, subject.properties.gatewayToken);
    return { outputs: { ...instanceOutputs(instance), gatewayToken }, drift: driftOf(serverShare(subject), view) };
  },
  async remove(subject, id, wanted) {
    const pool = fixedInstance(subject).pool.name;
    if (!wanted("ScaledPool", pool))
      await removeInstances(subject.definition, { pool, chosen: ({ name }) => name === id });
  },
};

export const scaledPool: Kind<{ pool: string }> = {
  args: z.object({ pool: z.string() }),
  identify: ({ config, args }) => selectPool(config, args.pool).name,
  goal({ config, args }) {
    const pool = selectPool(config, args.pool);
    return { ...hostGoal(pool, config), min: pool.autoscale?.min, max: pool.autoscale?.max };
  },
  apply: ({ definition, args }) => converge(definition, { pool: args.pool, takes: isUpkeep }),
  read(view, { properties }, pool) {
    const members = membersOf(view.observation, pool);
    const before = isObject(properties.gatewayTokens) ? properties.gatewayTokens : {};
    const outputs = {
      instances: members.map(instanceOutputs),
      url: view.observation.balancers.get(pool)?.url ?? null,
      gatewayTokens: Object.fromEntries(members.map((each) => [each.name, tokenOutput(each, before[each.name])])),
    };
    return { outputs, drift: driftOf({ pool, takes: isUpkeep }, view) };
  },
  remove: ({ definition }, pool, wanted) =>
    removeInstances(definition, { pool, chosen: ({ name }) => !wanted("Server", name) }),
};
