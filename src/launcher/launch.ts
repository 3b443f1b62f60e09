// Runs on the host, inside a release. A later Creel calls an earlier release's launcher, so these commands are kept:
//   gateway | adopt | withdraw | openclaw ARGS… | validate SCRATCH | archive SCRATCH FILE | unpack SCRATCH FILE
import { cpSync, existsSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { adopt } from "./adopt.ts";
import { archive, unpack } from "./archive.ts";
import { become, openclaw } from "./cli.ts";
import { writeJson } from "./json.ts";
import { EXIT_CONFIG } from "./layout.ts";
import { relocate } from "./relocate.ts";
import { configure, readSite, type Site } from "./site.ts";
import { writeStamp } from "./stamp.ts";
import { validate } from "./validate.ts";

function gateway(site: Site): void {
  const { home, release, bundle, settings } = site;
  const state = join(home, "state");
  for (const { path, copy } of adopt(site))
    console.log(`creel: ${path} was replaced. The agent's version is in ${copy}.`);
  writeStamp(home, basename(release));
  relocate(state);

  // The gateway outlives this release's folder when only skills change, so it loads plugins from a copy.
  const plugins = join(home, "plugins");
  rmSync(plugins, { recursive: true, force: true });
  if (existsSync(join(release, "plugins"))) cpSync(join(release, "plugins"), plugins, { recursive: true });

  const invocation = configure(site, { state, config: join(state, "openclaw.json"), plugins });
  const { runtime, openclaw, npmPlugins } = bundle;
  writeJson(join(home, "launched.json"), { runtime, openclaw, npmPlugins, exposure: settings.exposure });
  become(invocation, ["gateway", "run"]);
}

function main([command, ...args]: string[]): void {
  const site = readSite(dirname(import.meta.dirname));
  const [scratch, file] = args;
  if (command === "gateway") gateway(site);
  else if (command === "adopt") console.log(JSON.stringify(adopt(site)));
  else if (command === "withdraw")
    adopt({ ...site, bundle: { ...site.bundle, id: "none", skillsFolder: "skills", workspace: {} } });
  else if (command === "openclaw") openclaw(site, args);
  else if (command === "validate" && scratch) console.log(JSON.stringify(validate(site, scratch)));
  else if (command === "archive" && scratch && file) archive(site, scratch, file);
  else if (command === "unpack" && scratch && file) unpack(site, scratch, file);
  else throw new Error(`This release's launcher has no command "${command}".`);
}

try {
  main(process.argv.slice(2));
} catch (error) {
  console.error(`creel: ${error instanceof Error ? error.message : error}`);
  // A full disk may clear, and then a supervisor should try again.
  process.exitCode = error instanceof Error && "code" in error && error.code === "ENOSPC" ? 1 : EXIT_CONFIG;
}
