import { lstatSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";

/**
 * Skills in `<state>/skills` outrank the bundled ones, and through this link they follow `current`.
 * It is absolute because OpenClaw 2026.9.4 archives no relative link that leaves the state.
 */
export function linkSkills(state: string, home: string): void {
  const link = join(state, "skills");
  const found = lstatSync(link, { throwIfNoEntry: false });
  // A real folder there is the agent's own.
  if (found && !found.isSymbolicLink()) renameSync(link, `${link}.replaced-${Math.round(found.ctimeMs)}`);
  const draft = `${link}.tmp`;
  rmSync(draft, { force: true });
  symlinkSync(join(home, "current/skills"), draft);
  renameSync(draft, link);
}
