import { lstatSync, readlinkSync, renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";

const SKILLS = "../current/skills";

/** Skills in `<state>/skills` outrank the bundled ones, and through this link they follow `current` at once. */
export function linkSkills(state: string): void {
  const link = join(state, "skills");
  const found = lstatSync(link, { throwIfNoEntry: false });
  if (found?.isSymbolicLink() && readlinkSync(link) === SKILLS) return;
  // Whatever else stands there is the agent's own.
  if (found) renameSync(link, `${link}.replaced-${Math.round(found.ctimeMs)}`);
  symlinkSync(SKILLS, link);
}
