import { lstatSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import type { Site } from "./site.ts";

/**
 * Skills in `<state>/skills` outrank the bundled ones, and through this link they follow `current`.
 * It is absolute because OpenClaw 2026.9.4 archives no relative link that leaves the state.
 */
export function linkSkills(state: string, site: Site): void {
  const link = join(state, "skills");
  const found = lstatSync(link, { throwIfNoEntry: false });
  // A real folder there is the agent's own.
  if (found && !found.isSymbolicLink()) renameSync(link, `${link}.replaced-${Math.round(found.ctimeMs)}`);
  relink(link, join(site.home, "current", site.bundle.skillsFolder));
}

/** Atomic. */
export function relink(link: string, target: string): void {
  const draft = `${link}.${process.pid}.tmp`;
  rmSync(draft, { force: true });
  symlinkSync(target, draft);
  renameSync(draft, link);
}
