import { DEFAULT_PROVIDER, descriptorOf } from "../../providers/descriptors.ts";
import { poolsOf } from "../pools.ts";
import type { Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";
import { firewallProblems } from "./firewall.ts";

const NEEDS_A_CLOUD = ["instances", "region", "plan", "image", "userData", "loadBalancer"] as const;

/** What a fleet of machines that Creel did not make cannot do, by the key that asks for it. */
const SSH_CANNOT = [
  ["autoscale", "autoscale"],
  ["idle", "put instances to sleep"],
  ["frontDoor", "wake instances"],
] as const;

function sshCannot(what: string, cure = "Remove this key"): string {
  return `The ssh provider cannot ${what}. ${cure}, or use a provider that makes its own servers.`;
}

/** A key that the chosen provider would ignore is refused, so that nobody relies on it. */
export function* providerProblems(fleet: Declared): Generator<Problem> {
  const { type } = fleet.provider ?? DEFAULT_PROVIDER;
  const { servers, firewall, installsCertificates } = descriptorOf(fleet.provider);
  const ranges = fleet.firewall?.ssh;
  if (ranges && firewall && "instead" in firewall) {
    const message = `The ${type} provider cannot set firewall rules. ${firewall.instead}, and remove this key.`;
    yield { path: ["firewall", "ssh"], message };
  }
  if (ranges && firewall && "mostRanges" in firewall) yield* firewallProblems(ranges, firewall.mostRanges);
  if (servers === "listed") yield* sshFleetProblems(fleet);
  for (const [name, pool] of poolsOf(fleet)) {
    const problem = (message: string, ...keys: string[]) => ({ path: ["pools", name, ...keys], message });
    if (servers === "listed") {
      if (!pool.hosts) yield problem("The ssh provider needs hosts. List them as user@address:port.", "hosts");
      for (const key of NEEDS_A_CLOUD.filter((key) => pool[key] !== undefined)) {
        yield problem("The ssh provider only uses the machines under hosts, as they are. Remove this key.", key);
      }
      for (const [key, what] of SSH_CANNOT) if (pool[key]) yield problem(sshCannot(what), key);
      if (pool.remedies?.resizeTo) yield problem(sshCannot("resize servers"), "remedies", "resizeTo");
      continue;
    }
    if (pool.hosts) {
      yield problem(`The ${type} provider makes its own servers. Use instances, or set provider.type to ssh.`, "hosts");
    }
    if (!installsCertificates && pool.loadBalancer?.certificate) {
      const message = `The ${type} provider cannot install a certificate. Remove this key, and set up TLS at the provider.`;
      yield problem(message, "loadBalancer", "certificate");
    }
  }
}

function* sshFleetProblems({ remedies, schedule }: Declared): Generator<Problem> {
  if (remedies?.resizeTo) yield { path: ["remedies", "resizeTo"], message: sshCannot("resize servers") };
  for (const [name, { job }] of Object.entries(schedule ?? {})) {
    const path = ["schedule", name, "job"];
    if (job === "snapshot") yield { path, message: sshCannot("take snapshots", "Write job: backup") };
    if (job === "scale") yield { path, message: sshCannot("scale", "Remove this job") };
  }
}
