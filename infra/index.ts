import { createRequire } from "node:module";
import { dirname, join, relative } from "node:path";
import { local } from "@pulumi/command";
import { Config } from "@pulumi/pulumi";
import type { FleetSettings } from "creel";
import { Fleet } from "creel/pulumi";

const config = new Config();
const fleet = new Fleet("fleet", config.requireObject<FleetSettings>("fleet"));

// `creel exec` verifies the host's key, and keeps the SSH key out of the state, where a remote.Command would put it.
const creel = relative(
  ".",
  join(dirname(createRequire(import.meta.url).resolve("creel/package.json")), "bin/creel.js"),
);
const step = config.get("postProvision");
for (const [instance, server] of step ? Object.entries(fleet.servers) : []) {
  new local.Command(
    `post-provision-${instance}`,
    {
      create: 'node "$CREEL" -f "$FLEET_FILE" exec "$INSTANCE" -- "$STEP"',
      environment: { CREEL: creel, FLEET_FILE: fleet.file, INSTANCE: server.name, STEP: step ?? "" },
      triggers: [server.serverId],
    },
    { dependsOn: [fleet.rollout] },
  );
}

export const { file, urls, releases, gatewayTokens } = fleet;
export const addresses = fleet.instances.apply((instances) =>
  Object.fromEntries(instances.map(({ name, address }) => [name, address])),
);
