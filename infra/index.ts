import { createRequire } from "node:module";
import { dirname, join, relative } from "node:path";
import { local } from "@pulumi/command";
import { Config, secret } from "@pulumi/pulumi";
import type { FleetSettings } from "creel";
import { Fleet } from "creel/pulumi";

const config = new Config();

/** Whether any part of this key was set with `--secret`. `Config` does not tell, and its plain getters drop the mark. */
function isSecret(key: string): boolean {
  const secretKeys = process.env.PULUMI_CONFIG_SECRET_KEYS;
  return secretKeys === undefined || JSON.parse(secretKeys).includes(`${config.name}:${key}`);
}

// Pools decide which resources exist, so they cannot be an Output. One secret setting makes all of them secret.
const settings = config.requireObject<FleetSettings>("fleet");
const fleet = new Fleet("fleet", { ...settings, name: isSecret("fleet") ? secret(settings.name) : settings.name });

// `creel exec` verifies the host's key, and keeps the SSH key out of the state, where a remote.Command would put it.
const creel = relative(
  ".",
  join(dirname(createRequire(import.meta.url).resolve("creel/package.json")), "bin/creel.js"),
);
const step = config.get("postProvision") ?? "";
const hidden = isSecret("postProvision");
for (const [instance, server] of step ? Object.entries(fleet.servers) : []) {
  new local.Command(
    `post-provision-${instance}`,
    {
      create: 'node "$CREEL" -f "$FLEET_FILE" exec "$INSTANCE" -- "$STEP"',
      environment: { CREEL: creel, FLEET_FILE: fleet.file, INSTANCE: server.name, STEP: hidden ? secret(step) : step },
      triggers: [server.serverId],
    },
    { dependsOn: [fleet.rollout], additionalSecretOutputs: hidden ? ["stdout", "stderr"] : [] },
  );
}

export const { file, urls, releases, gatewayTokens } = fleet;
export const addresses = fleet.instances.apply((instances) =>
  Object.fromEntries(instances.map(({ name, address }) => [name, address])),
);
