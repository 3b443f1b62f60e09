// Runs on the host, inside a release. A later Creel calls an earlier release's launcher, so these commands are kept:
//   gateway | adopt | withdraw | openclaw ARGS… | validate SCRATCH | archive SCRATCH FILE | unpack SCRATCH FILE
import { dirname } from "node:path";
import { adopt } from "./adopt.ts";
import { archive } from "./archive.ts";
import { openclaw } from "./cli.ts";
import { gateway, migrateAndRetry } from "./gateway.ts";
import { EXIT_CONFIG } from "./layout.ts";
import { readSite } from "./site.ts";
import { unpack } from "./unpack.ts";
import { validate } from "./validate.ts";

function main([command, ...args]: string[]): void {
  const site = readSite(dirname(import.meta.dirname));
  const [scratch, file] = args;
  if (command === "gateway") gateway(site);
  // Only the gateway that this launcher started asks for this one.
  else if (command === "retry") migrateAndRetry(site);
  else if (command === "adopt") console.log(JSON.stringify(adopt(site)));
  else if (command === "withdraw")
    adopt({ ...site, bundle: { ...site.bundle, id: "none", skillsFolder: "skills", workspace: {} } });
  else if (command === "openclaw") openclaw(site, args);
  else if (command === "validate" && scratch) console.log(JSON.stringify(validate(site, scratch)));
  else if (command === "archive" && scratch && file) console.log(JSON.stringify(archive(site, scratch, file)));
  else if (command === "unpack" && scratch && file) console.log(JSON.stringify(unpack(site, scratch, file)));
  else throw new Error(`This release's launcher has no command "${command}".`);
}

try {
  main(process.argv.slice(2));
} catch (error) {
  console.error(`creel: ${error instanceof Error ? error.message : error}`);
  // A full disk may clear, and then a supervisor should try again.
  process.exitCode = error instanceof Error && "code" in error && error.code === "ENOSPC" ? 1 : EXIT_CONFIG;
}
