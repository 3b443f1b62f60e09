import { poolsOf } from "../build.ts";
import type { Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";

const NEEDS_A_CLOUD = ["instances", "region", "plan", "image", "userData", "loadBalancer"] as const;

/** A key that the chosen provider would ignore is refused, so that nobody relies on it. */
export function* providerProblems(fleet: Declared): Generator<Problem> {
  const type = fleet.provider?.type ?? "sandbox";
  // The sandbox listens on loopback alone, which no range can widen.
  if (fleet.firewall?.ssh && (type === "ssh" || type === "raksmart")) {
    const cure =
      type === "ssh" ? "Set them on your machines" : "Put them in a group, name it in provider.firewallGroup";
    const message = `The ${type} provider cannot set firewall rules. ${cure}, and remove this key.`;
    yield { path: ["firewall", "ssh"], message };
  }
  for (const [name, pool] of poolsOf(fleet)) {
    const problem = (message: string, ...keys: string[]) => ({ path: ["pools", name, ...keys], message });
    if (type === "ssh") {
      if (!pool.hosts) yield problem("The ssh provider needs hosts. List them as user@address:port.", "hosts");
      for (const key of NEEDS_A_CLOUD.filter((key) => pool[key] !== undefined)) {
        yield problem("The ssh provider only uses the machines under hosts, as they are. Remove this key.", key);
      }
      continue;
    }
    if (pool.hosts) {
      yield problem(`The ${type} provider makes its own servers. Use instances, or set provider.type to ssh.`, "hosts");
    }
    if (type !== "hetzner" && pool.loadBalancer?.certificate) {
      const message = `The ${type} provider cannot install a certificate. Remove this key, and set up TLS at the provider.`;
      yield problem(message, "loadBalancer", "certificate");
    }
  }
}
