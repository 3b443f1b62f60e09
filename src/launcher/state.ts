import { existsSync, lstatSync, mkdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { basename, dirname, join } from "node:path";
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
  relink(link, site.bundle.skills.some(isOwn) ? gatherSkills(site) : join(site.home, "current/skills"));
}

/** Atomic. */
export function relink(link: string, target: string): void {
  const draft = `${link}.tmp`;
  rmSync(draft, { force: true });
  symlinkSync(target, draft);
  renameSync(draft, link);
}

function isOwn({ folder }: { folder: string }): boolean {
  return folder.startsWith("../");
}

/** An instance with skills of its own has them in two folders of the release. This makes one folder of links to them. */
function gatherSkills({ home, release, bundle }: Site): string {
  const root = join(home, "run/skills");
  const gathered = `${root}/${bundle.id}`;
  const draft = `${root}.${process.pid}`;
  rmSync(draft, { recursive: true, force: true });
  for (const [index, { folder }] of bundle.skills.entries()) {
    // A skill with no name takes its folder's, so two folders of one name stay as they are, in different parents.
    const plain = join(draft, bundle.id, basename(folder));
    const link = existsSync(plain) ? join(draft, bundle.id, `_${index}`, basename(folder)) : plain;
    mkdirSync(dirname(link), { recursive: true, mode: 0o700 });
    symlinkSync(join(release, "skills", folder), link);
  }
  rmSync(root, { recursive: true, force: true });
  renameSync(draft, root);
  return gathered;
}
