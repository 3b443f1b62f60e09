import { usageError } from "../../../support/errors.ts";
import { list } from "../../../support/words.ts";
import type { SharedSpec } from "../../provider.ts";
import { departures, type Step } from "../../shared-steps.ts";
import { createNamed, ownNamed, type Project } from "../project.ts";
import type { Wire } from "../wire.ts";
import { type Listener, listenerFor } from "./listener.ts";
import { networkName } from "./network.ts";
import { deletion, notMadeYet } from "./step.ts";

type WireBalancer = Wire<"load_balancers">;

interface Wanted {
  name: string;
  region: string;
  zone: string;
  listener: Listener;
}

/** Refuses what Hetzner cannot build or Creel will not, before anything is changed. */
export async function wantedBalancers(project: Project, spec: SharedSpec, signal: AbortSignal): Promise<Wanted[]> {
  const wanted: Wanted[] = [];
  for (const balancer of spec?.balancers ?? []) {
    const { name, region, regions = spec?.regions ?? [] } = balancer;
    const zone = await project.offer.zoneOf(region, signal);
    for (const other of regions) {
      const otherZone = await project.offer.zoneOf(other, signal);
      if (otherZone === zone) continue;
      throw usageError(
        "network_zones_differ",
        `The load balancer ${name} in ${region} (${zone}) cannot reach servers in ${other} (${otherZone}).`,
        "Give its pool only regions of one network zone.",
      );
    }
    wanted.push({ name, region, zone, listener: await listenerFor(project, balancer, signal) });
  }
  return wanted;
}

export async function balancerSteps(project: Project, wanted: Wanted[], signal: AbortSignal): Promise<Step[]> {
  const ours = await project.owned.load_balancers.list(signal);
  const reason = "No pool uses it.";
  const steps = ours
    .filter(({ name }) => !wanted.some((each) => each.name === name))
    .map(({ id, name }) => deletion(project, "load_balancers", id, { kind: "load-balancer", name, reason }, signal));
  for (const each of wanted) {
    const found =
      ours.find(({ name }) => name === each.name) ?? (await ownNamed(project, "load_balancers", each.name, signal));
    steps.push(...(found ? repairs(project, each, found, signal) : [creation(project, each, signal)]));
  }
  return steps;
}

async function networkIn(project: Project, zone: string, signal: AbortSignal): Promise<number> {
  const name = networkName(project.fleet, zone);
  return ((await ownNamed(project, "networks", name, signal)) ?? notMadeYet(name)).id;
}

function creation(project: Project, { name, region, zone, listener }: Wanted, signal: AbortSignal): Step {
  const take = async () => {
    const fields = {
      name,
      location: region,
      load_balancer_type: await project.offer.balancerType(region, signal),
      network: await networkIn(project, zone, signal),
      algorithm: { type: "least_connections" },
      services: [listener],
    };
    const { resource, actions } = await createNamed(project, "load_balancers", fields, signal);
    await project.actions.finish(name, actions, signal);
    // Gateways are about to be told its private address.
    await project.owned.load_balancers.until(resource.id, ({ private_net }) => private_net.length > 0, { signal });
  };
  const reason = `It serves ${listener.protocol.toUpperCase()} on port ${listener.listen_port} in ${region}.`;
  return { action: "create", kind: "load-balancer", name, reason, take };
}

function repairs(project: Project, { name, zone, listener }: Wanted, found: WireBalancer, signal: AbortSignal): Step[] {
  if (found.location.network_zone !== zone) {
    throw usageError(
      "network_zones_differ",
      `The load balancer ${name} is in ${found.location.name}, and Hetzner cannot move it to ${zone}.`,
      "Give loadBalancer a new name. The new one will have another public address.",
    );
  }
  const { writer, owned } = project;
  const steps: Step[] = [];
  const mend = (reason: string, verb: string, body: () => unknown, isDone: (balancer: WireBalancer) => boolean) => {
    const path = `/load_balancers/${found.id}/actions/${verb}`;
    const look = async () => isDone(await owned.load_balancers.require(found, signal));
    const act = async () => writer.act({ subject: name, path, body: await body(), signal }, look);
    const take = () => writer.inTurn(`load_balancers/${found.id}`, signal, act);
    steps.push({ action: "update", kind: "load-balancer", name, reason, take });
  };
  const on = (port: number, { services }: WireBalancer) => services.find(({ listen_port }) => listen_port === port);

  const isAttached = ({ private_net }: WireBalancer) => private_net.length > 0;
  if (!isAttached(found)) {
    const body = async () => ({ network: await networkIn(project, zone, signal) });
    mend("It is not on the private network.", "attach_to_network", body, isAttached);
  }

  const port = listener.listen_port;
  const drift = (balancer: WireBalancer) => departures(listener, on(port, balancer));
  const isRight = (balancer: WireBalancer) => drift(balancer).length === 0;
  if (!on(port, found)) mend(`It does not listen on port ${port}.`, "add_service", () => listener, isRight);
  else if (!isRight(found))
    mend(`Its service differs in ${list(drift(found))}.`, "update_service", () => listener, isRight);

  for (const { listen_port } of found.services.filter((service) => service.listen_port !== port)) {
    const isClosed = (balancer: WireBalancer) => !on(listen_port, balancer);
    mend(`It must not listen on port ${listen_port}.`, "delete_service", () => ({ listen_port }), isClosed);
  }
  return steps;
}
