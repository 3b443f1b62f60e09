import { rmSync } from "node:fs";
import { join } from "node:path";
import { Fleet } from "creel/pulumi";
import { runCli, testFleet } from "../support/cli.ts";
import { pulumiStack } from "./engine.ts";

/** The fleet `acme` as a Pulumi project, on a sandbox with stand-in gateways. `program` reads `settings` as they are. */
export async function pulumiFleet(pools, options = {}) {
  const fleet = await testFleet({}, options);
  rmSync(fleet.file);
  const settings = { name: "acme", provider: { type: "raksmart", url: fleet.sandbox.url }, pools };
  const creel = (...args) =>
    runCli(["-f", join(fleet.dir, "fleet.dev.yaml"), "--yes", "--json", ...args], { env: fleet.env });
  return {
    ...fleet,
    settings,
    stack: await pulumiStack(fleet),
    program: () => outputsOf(new Fleet("f", settings)),
    creel,
    status: async () => (await creel("status")).json.instances,
    serverIds: () => Object.fromEntries(fleet.sandbox.state.servers.map(({ name, id }) => [name, id])),
  };
}

export function outputsOf({ file, instances, urls, releases, gatewayTokens }) {
  return { file, instances, urls, releases, gatewayTokens };
}
