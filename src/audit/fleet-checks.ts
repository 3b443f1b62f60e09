// Creel's checks of what concerns the whole fleet.

import { stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { isLoopback } from "../config/rules/listeners.ts";
import type { FleetConfig, Listener } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import type { Found } from "./finding.ts";

export async function fleetFindings({ config, provider }: Pick<Operation, "config" | "provider">): Promise<Found[]> {
  // Only where Creel makes the firewall does it know the rules.
  return [...(provider.shared ? openSsh(config) : []), ...plainHttp(config), ...(await readableSecrets(config))];
}

function* openSsh({ firewall }: FleetConfig): Generator<Found> {
  const everyone = firewall.ssh.filter((range) => range.endsWith("/0"));
  if (everyone.length === 0) return;
  yield {
    id: "creel.ssh_open",
    severity: "warn",
    title: "SSH is open to everyone",
    detail: `The firewall admits ${everyone.join(" and ")}. Servers take keys only.`,
    remediation: "List the addresses that run Creel under firewall.ssh, and run `creel up`.",
  };
}

function* plainHttp({ controller, pools }: FleetConfig): Generator<Found> {
  const found = (key: string, cure: string): Found => ({
    id: "creel.plain_http",
    severity: "warn",
    title: "Tokens may cross the network unencrypted",
    detail: `${key}.allowPlainHttp is set.`,
    remediation: `Unless something else encrypts that traffic, ${cure}.`,
  });
  const isPlain = (listener: Listener | undefined) => listener && !listener.tls && !isLoopback(listener.listen);
  if (isPlain(controller)) yield found("controller", "set controller.tls");
  for (const { name, frontDoor, loadBalancer } of pools) {
    if (isPlain(frontDoor)) yield found(`pools.${name}.frontDoor`, "give the front door tls");
    if (loadBalancer?.allowPlainHttp && !loadBalancer.certificate)
      yield found(`pools.${name}.loadBalancer`, "give the load balancer a certificate");
  }
}

async function readableSecrets({ file }: FleetConfig): Promise<Found[]> {
  const path = join(dirname(file), ".env");
  const mode = (await stat(path).catch(() => undefined))?.mode ?? 0;
  if ((mode & 0o006) === 0) return [];
  return [
    {
      id: "creel.env_readable",
      severity: "warn",
      title: "The .env file is open to other users of this machine",
      detail: `${path} has mode ${(mode & 0o777).toString(8)}.`,
      remediation: "Run `chmod 600` on it.",
    },
  ];
}
