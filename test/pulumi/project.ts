import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { testFleet } from "../support/cli.ts";

export const ROOT = join(import.meta.dirname, "../..");

/** Makes a folder a project that has Creel and Pulumi installed. */
export function install(dir) {
  mkdirSync(join(dir, "node_modules"));
  symlinkSync(ROOT, join(dir, "node_modules/creel"));
  symlinkSync(join(ROOT, "node_modules/@pulumi"), join(dir, "node_modules/@pulumi"));
}

/** A copy of infra/ and skills/, with the example stack's config turned to a sandbox with stand-in gateways. */
export async function infraProject() {
  const fleet = await testFleet({}, { files: { "package.json": '{ "type": "module" }' } });
  rmSync(fleet.file);
  const dir = join(fleet.dir, "infra");
  cpSync(join(ROOT, "skills"), join(fleet.dir, "skills"), { recursive: true });
  for (const file of ["Pulumi.yaml", "index.ts"]) cpSync(join(ROOT, "infra", file), join(dir, file));
  const { config } = parse(readFileSync(join(ROOT, "infra/Pulumi.dev.yaml"), "utf8"));
  config["agents:fleet"].provider = { type: "raksmart", url: fleet.sandbox.url };
  return { ...fleet, dir, config };
}
