import { execFileSync, spawnSync } from "node:child_process";
import { closeSync, openSync, renameSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import type { LeftOut } from "./archive-format.ts";
import { archiveRest, type Created } from "./archive-rest.ts";
import { migrate } from "./migrate.ts";
import { configure, type Site } from "./site.ts";
import { linkSkills } from "./state.ts";

/** Has OpenClaw write and verify an archive of the live state, and adds what that leaves out. */
export function archive(site: Site, scratch: string, file: string): LeftOut {
  const [theirs, whole] = [join(scratch, "openclaw.tar.gz"), join(scratch, "whole.tar.gz")];
  const startedAt = Date.now();
  const created = askOpenClaw(site, scratch, theirs);
  const leftOut = archiveRest(site, scratch, { file: theirs, created, startedAt }, whole);
  // Two gzip files in a row are one gzip file, so the result is one ordinary archive.
  const end = openSync(whole, "a");
  execFileSync("cat", [theirs], { stdio: ["ignore", end, 2] });
  closeSync(end);
  renameSync(whole, file);
  return leftOut;
}

function askOpenClaw(site: Site, scratch: string, file: string): Created {
  const state = join(site.home, "state");
  const places = { state, config: join(scratch, "openclaw.json"), plugins: join(site.release, "plugins") };
  const create = () => {
    const { entry, env } = configure(site, places);
    const args = [entry, "backup", "create", "--output", file, "--verify", "--json"];
    return spawnSync(process.execPath, args, { env, stdio: ["ignore", "pipe", 2], maxBuffer: Infinity });
  };
  // OpenClaw 2026.9.4 accepts the link to the release's skills only when it finds a skill behind it.
  linkSkills(state, site);
  if (site.bundle.skills.length === 0) unlinkSync(join(state, "skills"));
  const first = create();
  const { status, stdout } = first.status !== 0 && migrate(site) ? create() : first;
  linkSkills(state, site);
  const printed = stdout.toString();
  if (status !== 0) throw new Error(`OpenClaw could not make a verified archive.\n${printed}`);
  return JSON.parse(printed.slice(printed.search(/^\{/m)));
}
