import type { Operation } from "../context/operation.ts";
import { execute } from "../engine/execute.ts";
import { confirmedListing } from "../engine/lock.ts";
import { type InstanceState, identify, isRunning, neverContacted } from "../model/instance.ts";
import { poolNamed } from "../model/observation.ts";
import { assertRunning, declared, selectInstance, selectPool } from "../model/select.ts";
import { list } from "../observe/observe.ts";
import { discard, removalOfSecond } from "../plan/instance-steps.ts";
import { editing } from "../plan/spec.ts";
import { BY_HAND, type Consent, only } from "../plan/step.ts";
import { need } from "../providers/capabilities.ts";
import type { Server } from "../providers/provider.ts";
import { usageError } from "../support/errors.ts";
import { byNumbers } from "../support/words.ts";
import { changeInstance } from "./one-instance.ts";

export async function listServers({ provider, signal }: Operation, word?: string): Promise<Server[]> {
  const servers = (await provider.servers(signal)).toSorted((a, b) => byNumbers(a.name, b.name));
  if (word === undefined) return servers;
  return [
    selectInstance(
      servers.map((server) => ({ ...identify(server), server })),
      word,
    ).server,
  ];
}

export async function listBalancers(op: Operation) {
  need(op.provider, "balancers");
  const { balancers, servers } = await list(op);
  const names = new Map(servers.map((server) => [server.id, identify(server).name]));
  return [...balancers].map(([pool, { name, url = null, members }]) => ({
    name,
    pool,
    url,
    members: members.map(({ serverId, healthy = null }) => ({
      name: names.get(serverId) ?? serverId,
      serverId,
      healthy,
    })),
  }));
}

export async function startServer(op: Operation, consent: Consent, word: string): Promise<string> {
  need(op.provider, "power");
  const { instance, changes } = await changeInstance(op, consent, word, (found) => {
    const runs = declared(op, found).server.status === "running";
    return runs ? {} : { instances: editing([found], { presence: "awake", reason: BY_HAND }) };
  });
  if (changes.length === 0)
    op.report("done", instance.name, `is ${isRunning(instance) ? "running already" : instance.phase}`);
  return instance.name;
}

export async function stopServer(op: Operation, consent: Consent, word: string): Promise<string> {
  need(op.provider, "power");
  const { instance } = await changeInstance(op, consent, word, (found) => {
    declared(op, found);
    return { instances: editing([found], { presence: "stopped" }) };
  });
  return instance.name;
}

export async function rebootServer(op: Operation, consent: Consent, word: string): Promise<string> {
  need(op.provider, "power");
  const { instance } = await changeInstance(op, consent, word, (found) => {
    const { name: target } = declared(op, found);
    if (found.phase !== "unreachable") assertRunning(found);
    return { tasks: [{ action: "reboot", target, reason: BY_HAND }] };
  });
  return instance.name;
}

export async function resizeServer(op: Operation, consent: Consent, word: string, plan: string): Promise<string> {
  need(op.provider, "lifecycle");
  const { instance, changes } = await changeInstance(op, consent, word, (found) => {
    assertRunning(found);
    const reason = `from ${declared(op, found).server.plan} to ${plan}, ${BY_HAND} (reboots it)`;
    return { instances: editing([found], { resize: { plans: [plan] }, reason }) };
  });
  const { name, pool } = declared(op, instance);
  if (changes.length === 0) op.report("done", name, `has plan ${plan} already`);
  else if (pool.plans.length > 0 && !pool.plans.includes(plan)) {
    op.report("warning", name, `\`creel up\` will resize it back, unless pools.${pool.name}.plan lists ${plan}.`);
  }
  return name;
}

export async function removeServer(
  op: Operation,
  consent: Consent,
  word: string,
  { snapshot: keepCopy = true } = {},
): Promise<string> {
  need(op.provider, "lifecycle");
  const listing = await confirmedListing(op, { instances: [] });
  const second = listing.duplicates.find(({ id }) => id === word);
  if (second) {
    const tasks = [removalOfSecond(second, `its second server ${second.id}`, keepCopy)];
    await execute(op, consent, { scope: { listing: { ...listing, instances: [] } }, edit: () => ({ tasks }) });
    return identify(second).name;
  }
  const { instance, changes } = await changeInstance(op, consent, word, (found) => {
    const { server, marks } = found;
    if (!server || !neverContacted(server) || marks.asleep === undefined) {
      return { instances: editing([found], { presence: "absent" }), keepCopy };
    }
    return { tasks: [{ ...discard(server), reason: `its new server, ${BY_HAND}; it goes on hibernating` }] };
  });
  const gone = only(changes, "remove").some(({ server }) => server === undefined);
  if (gone && poolNamed(op.config, instance.pool)?.instances.includes(instance.name)) {
    op.report("warning", instance.name, "fleet.yaml still declares it, so `creel up` will create it again, empty.");
  }
  return instance.name;
}

/** Puts an instance into its pool's load balancer once it has passed its smoke tests, or takes it out until then. */
export async function setMembership(
  op: Operation,
  consent: Consent,
  word: string,
  member: boolean,
): Promise<{ name: string; balancer: string }> {
  need(op.provider, "balancers");
  const balancerFor = ({ pool }: InstanceState) => {
    const balancer = selectPool(op.config, pool).loadBalancer?.name;
    if (balancer !== undefined) return balancer;
    throw usageError(
      "no_load_balancer",
      `Pool ${pool} has no load balancer.`,
      `Set pools.${pool}.loadBalancer, and run \`creel up\`.`,
    );
  };
  const { instance, changes } = await changeInstance(op, consent, word, (found) => {
    balancerFor(found);
    if (member) assertRunning(found);
    return { instances: editing([found], { traffic: member ? "in" : "out", reason: BY_HAND }) };
  });
  const [name, balancer] = [instance.name, balancerFor(instance)];
  if (changes.length === 0) op.report("done", name, `is ${member ? "in" : "out of"} load balancer ${balancer}`);
  return { name, balancer };
}
