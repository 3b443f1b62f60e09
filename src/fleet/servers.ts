import { need } from "../providers/capabilities.ts";
import { Label } from "../providers/labels.ts";
import type { Server } from "../providers/provider.ts";
import { type Operation, recorded } from "../rollout/operation.ts";
import { whileDown } from "../rollout/restart.ts";
import { leave } from "../rollout/traffic.ts";
import { usageError } from "../support/errors.ts";
import { byNumbers } from "../support/words.ts";
import { BY_HAND, type Consent } from "./change.ts";
import { verifyAndJoin } from "./mend.ts";
import { balancerOf, isRunning, isSleeping, type Observed, poolNamed } from "./observation.ts";
import { identify, list } from "./observe.ts";
import { discard, neverMet, removal } from "./planner.ts";
import { deleteServer, FINAL, lastCopy, withdraw } from "./remove.ts";
import { carryOut, claim } from "./request.ts";
import { assertRunning, declared, selectInstance } from "./select.ts";
import { unmark } from "./sleep.ts";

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
  const names = new Map(servers.map(({ id, name }) => [id, name]));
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
  const { found, instance } = await claim(op, word);
  const { name } = declared(op, instance);
  if (instance.server?.status === "running") op.report("done", name, "is running already");
  else
    await carryOut(op, consent, found, [
      { action: isSleeping(instance) ? "wake" : "start", target: name, reason: BY_HAND },
    ]);
  return name;
}

export async function stopServer(op: Operation, word: string): Promise<string> {
  const power = need(op.provider, "power");
  const { found, instance } = await claim(op, word);
  const { name, server } = declared(op, instance);
  await recorded(op, { action: "stop", target: name, reason: BY_HAND }, async () => {
    await withdraw(op, found, instance);
    op.report("step", name, "powering off");
    await op.connections.close(server);
    const stopped = await power.stop(server, op.signal);
    // A sleeper would be woken again. One whose new server has never been met still sleeps in its snapshot.
    if (!neverMet(server)) await unmark(op, { name, server: stopped }, { [Label.asleep]: null, [Label.wakeAt]: null });
  });
  op.report("done", name, "is stopped, until `creel server start` or `creel up`");
  return name;
}

export async function rebootServer(op: Operation, word: string): Promise<string> {
  const power = need(op.provider, "power");
  const { instance: observed } = await claim(op, word);
  const instance = declared(op, observed);
  if (observed.state !== "unreachable") assertRunning(observed);
  const reboot = async () => {
    op.report("step", instance.name, "rebooting");
    await power.reboot(instance.server, op.signal);
    await op.connections.close(instance.server);
  };
  const serves = isRunning(observed) && observed.host.record.verified && !observed.host.record.pending;
  await recorded(op, { action: "reboot", target: instance.name, reason: BY_HAND }, () =>
    serves ? whileDown(op, instance, reboot) : reboot(),
  );
  op.report("done", instance.name, "rebooted");
  return instance.name;
}

export async function resizeServer(op: Operation, consent: Consent, word: string, plan: string): Promise<string> {
  need(op.provider, "lifecycle");
  const { found, instance } = await claim(op, word);
  assertRunning(instance);
  const { name, pool, server } = declared(op, instance);
  if (server.plan === plan) {
    op.report("done", name, `has plan ${plan} already`);
    return name;
  }
  const reason = `from ${server.plan} to ${plan}, ${BY_HAND} (reboots it)`;
  await carryOut(op, consent, found, [{ action: "resize", target: name, plans: [plan], reason }]);
  if (pool.plans.length > 0 && !pool.plans.includes(plan)) {
    op.report("warning", name, `\`creel up\` will resize it back, unless pools.${pool.name}.plan lists ${plan}.`);
  }
  return name;
}

export async function removeServer(
  op: Operation,
  consent: Consent,
  word: string,
  { snapshot = true } = {},
): Promise<string> {
  need(op.provider, "lifecycle");
  const second = (await list(op)).duplicates.find(({ id }) => id === word);
  if (second) return removeSecond(op, consent, second, snapshot);
  const { found, instance } = await claim(op, word);
  const { server } = instance;
  if (server && neverMet(server) && server.labels[Label.asleep]) {
    const reason = `its new server, ${BY_HAND}; it goes on hibernating`;
    await carryOut(op, consent, found, [{ ...discard(server), reason }]);
    return instance.name;
  }
  await carryOut(op, consent, found, [removal(instance, BY_HAND, snapshot)]);
  if (poolNamed(op.config, instance.pool)?.instances.includes(instance.name)) {
    op.report("warning", instance.name, "fleet.yaml still declares it, so `creel up` will create it again, empty.");
  }
  return instance.name;
}

/** A server that carries another's name. The instance of that name is left alone. */
async function removeSecond(op: Operation, consent: Consent, server: Server, keepCopy: boolean): Promise<string> {
  const second: Observed = { ...identify(server), state: "busy", server };
  const change = removal(second, `its second server ${server.id}`, keepCopy);
  await consent({ changes: [change] });
  await recorded(op, change, async () => {
    if (change.keepCopy) await lastCopy(op, second, FINAL);
    await deleteServer(op, second.name, server);
  });
  op.report("done", second.name, `lost its second server ${server.id}`);
  return second.name;
}

/** Puts an instance into its pool's load balancer, once it has passed its smoke tests, or takes it out. */
export async function setMembership(
  op: Operation,
  word: string,
  member: boolean,
): Promise<{ name: string; balancer: string }> {
  need(op.provider, "balancers");
  const { found, instance: observed } = await claim(op, word);
  const instance = declared(op, observed);
  const { name, pool } = instance;
  const balancer = pool.loadBalancer?.name;
  if (balancer === undefined) {
    throw usageError(
      "no_load_balancer",
      `Pool ${pool.name} has no load balancer.`,
      `Set pools.${pool.name}.loadBalancer, and run \`creel up\`.`,
    );
  }
  if (member) assertRunning(observed);
  if (member !== (balancerOf(found, observed) !== undefined)) {
    await recorded(op, { action: member ? "join" : "leave", target: name, reason: BY_HAND }, () =>
      member ? verifyAndJoin(op, instance, balancer) : leave(op, instance, balancer),
    );
  }
  op.report("done", name, `is ${member ? "in" : "out of"} load balancer ${balancer}`);
  return { name, balancer };
}
