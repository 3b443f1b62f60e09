import type { Shared, SharedSpec } from "../../provider.ts";
import { type Step, sharedBy } from "../../shared-steps.ts";
import type { Project } from "../project.ts";
import { balancerSteps, wantedBalancers } from "./balancer.ts";
import { firewallSteps } from "./firewall.ts";
import { keySteps } from "./key.ts";
import { networkSteps } from "./network.ts";
import { deletion } from "./step.ts";

export function hetznerShared(project: Project): Shared {
  return sharedBy(project.writer, (spec, signal) => stepsFor(project, spec, signal));
}

async function stepsFor(project: Project, spec: SharedSpec, signal: AbortSignal): Promise<Step[]> {
  for (const region of spec?.regions ?? []) await project.offer.zoneOf(region, signal);
  const balancers = await wantedBalancers(project, spec, signal);
  const servers = await project.owned.servers.list(signal);
  const steps = await Promise.all([
    keySteps(project, spec, signal),
    firewallSteps(project, spec, servers, signal),
    networkSteps(project, new Set(balancers.map(({ zone }) => zone)), servers, signal),
    balancerSteps(project, balancers, signal),
    addressSteps(project, signal),
  ]);
  return steps.flat();
}

async function addressSteps(project: Project, signal: AbortSignal): Promise<Step[]> {
  const reason = "Its server is gone, and it is still billed.";
  return (await project.owned.primary_ips.list(signal))
    .filter(({ assignee_id }) => assignee_id === null)
    .map(({ id, ip }) => deletion(project, "primary_ips", id, { kind: "address", name: ip, reason }, signal));
}
