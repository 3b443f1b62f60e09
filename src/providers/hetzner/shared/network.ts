import type { Step } from "../../shared-steps.ts";
import { createNamed, ownNamed, type Project } from "../project.ts";
import type { WireServer } from "../server.ts";
import type { Wire } from "../wire.ts";
import { deletion } from "./step.ts";

const RANGE = "10.77.0.0/16";

/** A private network cannot span zones, so a fleet has one in each zone where it has a load balancer. */
export const networkName = (fleet: string, zone: string) => `${fleet}-${zone}`;

export async function networkSteps(
  project: Project,
  zones: Set<string>,
  servers: WireServer[],
  signal: AbortSignal,
): Promise<Step[]> {
  const { fleet, writer, owned } = project;
  const [ours, balancers] = await Promise.all([owned.networks.list(signal), owned.load_balancers.list(signal)]);
  const steps: Step[] = [];

  for (const zone of zones) {
    const name = networkName(fleet, zone);
    const subnet = { type: "cloud", network_zone: zone, ip_range: RANGE };
    const network = ours.find((each) => each.name === name) ?? (await ownNamed(project, "networks", name, signal));
    const hasSubnet = ({ subnets }: Wire<"networks">) => subnets.some(({ network_zone }) => network_zone === zone);
    if (!network) {
      const take = () => createNamed(project, "networks", { name, ip_range: RANGE, subnets: [subnet] }, signal);
      steps.push({ action: "create", kind: "network", name, reason: "Load balancers reach gateways over it.", take });
    } else if (!hasSubnet(network)) {
      const write = { subject: name, path: `/networks/${network.id}/actions/add_subnet`, body: subnet, signal };
      const take = () => writer.act(write, async () => hasSubnet(await owned.networks.require(network, signal)));
      steps.push({ action: "update", kind: "network", name, reason: `It has no subnet in ${zone}.`, take });
    }
  }

  // Deleting a network cuts off its members, so one that others have joined stays. It is free.
  const allAmong = (ids: number[], own: { id: number }[]) => ids.every((id) => own.some((each) => each.id === id));
  for (const { id, name, ...members } of ours) {
    if ([...zones].some((zone) => networkName(fleet, zone) === name)) continue;
    if (!allAmong(members.servers, servers) || !allAmong(members.load_balancers, balancers)) continue;
    steps.push(
      deletion(project, "networks", id, { kind: "network", name, reason: "No load balancer uses it." }, signal),
    );
  }
  return steps;
}
