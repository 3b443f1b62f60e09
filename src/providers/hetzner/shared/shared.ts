import type { Shared, SharedSpec } from "../../provider.ts";
import type { Project } from "../project.ts";
import { balancerSteps, wantedBalancers } from "./balancer.ts";
import { firewallSteps } from "./firewall.ts";
import { keySteps } from "./key.ts";
import { networkSteps } from "./network.ts";
import { deletion, type Step } from "./step.ts";

export function hetznerShared(project: Project): Shared {
  const take = (spec: SharedSpec, signal: AbortSignal, choose: (steps: Step[]) => Step[]) =>
    project.writer.inTurn("shared", signal, async () => {
      for (const step of choose(await stepsFor(project, spec, signal))) await step.take();
    });
  return {
    plan: async (spec, signal) => (await stepsFor(project, spec, signal)).map(({ take: _take, ...change }) => change),
    ensure: (spec, signal) => take(spec, signal, (steps) => steps.filter(({ action }) => action !== "delete")),
    prune: (spec, signal, only = () => true) =>
      take(spec, signal, (steps) => steps.filter((step) => step.action === "delete" && only(step)).reverse()),
  };
}

/** Each step comes after those that it builds on. Deleting goes backwards, so what is billed goes first. */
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
