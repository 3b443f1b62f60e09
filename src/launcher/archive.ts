import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, renameSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { readJson } from "./json.ts";
import { migrate } from "./migrate.ts";
import { configure, type Site } from "./site.ts";
import { linkSkills } from "./state.ts";

interface ArchiveManifest {
  assets: { kind: string; sourcePath: string; archivePath: string }[];
}

/** Has OpenClaw write and verify an archive of the live state. */
export function archive(site: Site, scratch: string, file: string): void {
  const state = join(site.home, "state");
  const places = { state, config: join(scratch, "openclaw.json"), plugins: join(site.release, "plugins") };
  const create = () => {
    const { entry, env } = configure(site, places);
    const args = [entry, "backup", "create", "--output", file, "--verify"];
    return spawnSync(process.execPath, args, { env, stdio: ["ignore", 2, 2] }).status === 0;
  };
  // OpenClaw 2026.9.4 accepts the link to the release's skills only when it finds a skill behind it.
  linkSkills(state, site);
  if (site.bundle.skills.length === 0) unlinkSync(join(state, "skills"));
  const created = create() || (migrate(site) && create());
  linkSkills(state, site);
  if (!created) throw new Error("OpenClaw could not make a verified archive.");
}

/** Leaves the archive's state in `<scratch>/state`, ready to be moved into the home. */
export function unpack(site: Site, scratch: string, file: string): void {
  const extracted = join(scratch, "extracted");
  mkdirSync(extracted);
  execFileSync("tar", ["-xzf", file, "--no-same-owner", "-C", extracted], { stdio: ["ignore", 2, 2] });
  const [root = ""] = readdirSync(extracted);
  const asset = readJson<ArchiveManifest>(join(extracted, root, "manifest.json")).assets.find(
    ({ kind }) => kind === "state",
  );
  if (!asset) throw new Error("The archive holds no OpenClaw state.");
  const state = join(scratch, "state");
  renameSync(join(extracted, asset.archivePath), state);
  linkSkills(state, site);
}
