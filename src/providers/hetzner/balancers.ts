import { MINUTE } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import type { Balancer, Balancers, Server } from "../provider.ts";
import type { Project } from "./project.ts";
import { command, toServer, withServer } from "./server.ts";
import { notMadeYet } from "./shared/step.ts";
import type { Wire } from "./wire.ts";

type WireBalancer = Wire<"load_balancers">;

const HEALTHY_WITHIN = 3 * MINUTE;

const targetFor = ({ targets }: WireBalancer, server: Server) =>
  targets.find((target) => String(target.server?.id) === server.id);

function healthOf(target: WireBalancer["targets"][number] | undefined): boolean | undefined {
  const statuses = target?.health_status?.map(({ status }) => status) ?? [];
  if (statuses.includes("unhealthy")) return false;
  return statuses.length > 0 && statuses.every((status) => status === "healthy") ? true : undefined;
}

function toBalancer({ name, public_net, private_net, services, targets }: WireBalancer): Balancer {
  const scheme = services.some(({ protocol }) => protocol === "https") ? "https" : "http";
  return {
    name,
    url: public_net.ipv4.ip ? `${scheme}://${public_net.ipv4.ip}` : undefined,
    proxyAddresses: private_net.flatMap(({ ip }) => ip ?? []),
    members: targets.flatMap((target) =>
      target.server ? { serverId: String(target.server.id), healthy: healthOf(target) } : [],
    ),
  };
}

export function hetznerBalancers(project: Project): Balancers {
  const { writer } = project;
  const { load_balancers: balancers } = project.owned;

  const find = async (name: string, signal: AbortSignal) =>
    (await balancers.list(signal)).find((balancer) => balancer.name === name);

  const inTurn = (found: WireBalancer, signal: AbortSignal, work: (balancer: WireBalancer) => Promise<void>) =>
    writer.inTurn(`load_balancers/${found.id}`, signal, async () => work(await balancers.require(found, signal)));

  function setTarget(balancer: WireBalancer, server: Server, member: boolean, signal: AbortSignal): Promise<void> {
    const path = `/load_balancers/${balancer.id}/actions/${member ? "add" : "remove"}_target`;
    const body = { type: "server", server: { id: Number(server.id) }, ...(member && { use_private_ip: true }) };
    const isDone = async () => Boolean(targetFor(await balancers.require(balancer, signal), server)) === member;
    return writer.act({ subject: balancer.name, path, body, signal }, isDone);
  }

  function join(balancer: WireBalancer, server: Server, signal: AbortSignal): Promise<Server> {
    const network = balancer.private_net[0]?.network ?? notMadeYet(`The private network of ${balancer.name}`);
    return withServer(project, server, signal, async (wire) => {
      if (wire.private_net.some((joined) => joined.network === network)) return toServer(wire);
      if (wire.location.network_zone !== balancer.location.network_zone) throw outOfReach(balancer, server);
      const attach = { verb: "attach_to_network", body: { network }, recorded: /attach/ };
      return toServer(await command(project, wire, attach, signal));
    });
  }

  return {
    async get(name, signal) {
      const balancer = await find(name, signal);
      return balancer && toBalancer(balancer);
    },

    attach: async (name, server, signal) => join((await find(name, signal)) ?? notMadeYet(name), server, signal),

    async add(name, server, signal) {
      const found = (await find(name, signal)) ?? notMadeYet(name);
      await join(found, server, signal);
      await inTurn(found, signal, async (balancer) => {
        const target = targetFor(balancer, server);
        if (target?.use_private_ip) return;
        if (target) await setTarget(balancer, server, false, signal);
        else if (balancer.targets.length >= balancer.load_balancer_type.max_targets) throw full(balancer);
        await setTarget(balancer, server, true, signal);
      });
      const isHealthy = (balancer: WireBalancer) => healthOf(targetFor(balancer, server)) === true;
      const last = await balancers.until(found.id, isHealthy, { signal, timeout: HEALTHY_WITHIN });
      if (!isHealthy(last ?? balancers.gone(name))) throw unhealthy(name, server);
    },

    async remove(name, server, signal) {
      const found = await find(name, signal);
      if (!found) return;
      await inTurn(found, signal, async (balancer) => {
        if (targetFor(balancer, server)) await setTarget(balancer, server, false, signal);
      });
    },
  };
}

function outOfReach({ name, location }: WireBalancer, server: Server): CreelError {
  const message = `${server.name} is in ${server.region}, outside the network zone ${location.network_zone} of ${name}.`;
  return new CreelError("network_zones_differ", message, { hint: "Replace the server with one in the pool's region." });
}

function full({ name, load_balancer_type: type }: WireBalancer): CreelError {
  return new CreelError("balancer_full", `${name} has the ${type.max_targets} members that an ${type.name} takes.`, {
    hint: "Rescale it in the Hetzner console. Creel keeps the type that you choose.",
  });
}

function unhealthy(name: string, server: Server): CreelError {
  const message = `${server.name} did not pass the health check of ${name} within ${duration(HEALTHY_WITHIN)}.`;
  return new CreelError("member_unhealthy", message, { hint: `Read \`creel logs ${server.name}\`.` });
}
