import { mkdirSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { placeAgents, rememberMainWorkspace } from "./agents.ts";
import { readJson } from "./json.ts";
import type { Site } from "./site.ts";
import { linkSkills, relink } from "./state.ts";
import { shipWorkspace } from "./workspace.ts";
import { isSeed } from "./workspace-files.ts";

/** Gives the state all of a release that needs no restart: its skills and its workspace files. */
export function adopt(site: Site): ReturnType<typeof shipWorkspace> {
  const { home, release, bundle } = site;
  const state = join(home, "state");
  mkdirSync(state, { recursive: true, mode: 0o700 });
  rememberMainWorkspace(state);
  const { workspace } = placeAgents(readJson(join(release, bundle.config)), state);
  mkdirSync(workspace, { recursive: true, mode: 0o700 });
  linkSkills(state, site);
  const replaced = shipWorkspace({ state, workspace, release, bundle });

  // With these two, an inspection finds the agent's edits without starting Node.
  relink(join(home, "workspace"), relative(home, workspace));
  const shipped = Object.keys(bundle.workspace).filter((path) => !isSeed(path));
  writeFileSync(join(home, "shipped"), shipped.map((path) => `./${path}\0`).join(""));
  return replaced;
}
