// OpenClaw caches its skills, and watches the folder that a link led to, so it never sees `current` move.
// It does see a folder renamed in one of its skill roots. So a switch ends by renaming the stamp: a hidden skill whose
// folder starts with the release's id. The gateway then reads all skills again, and listing the stamp proves that it has.
import { randomBytes } from "node:crypto";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** The skill root, in the home, that holds the stamp alone. */
export const STAMP_ROOT = "stamp";
export const STAMP_SKILL = "creel-release-stamp";

/** OpenClaw's watcher ignores every path that has such a part, even far above a skill root. */
const UNWATCHED = /\/(\.git|node_modules|dist|build|\.?venv|__pycache__|\.(mypy_|pytest_)?cache)(\/|$)/;

/**
 * The skill roots through which a gateway that runs in `home` loads and watches the stamp. Where the watcher ignores the
 * home, the same folder gets a second name: the watcher follows that link, though the loader refuses it with a warning.
 */
export function stampRoots(home: string): string[] {
  return [home, ...(UNWATCHED.test(home) ? ["/proc/self/cwd"] : [])].map((parent) => join(parent, STAMP_ROOT));
}

const SKILL_FILE = `---
name: ${STAMP_SKILL}
description: Tells Creel which release's skills are loaded. It does nothing.
disable-model-invocation: true
user-invocable: false
---
`;

/** A folder for the stamp, in the home. It is new each time, since a release that was mended keeps its id. */
export function freshStamp(release: string): string {
  return `${STAMP_ROOT}/${release}.${randomBytes(4).toString("hex")}`;
}

export function writeStamp(home: string, release: string): void {
  const folder = join(home, freshStamp(release));
  rmSync(dirname(folder), { recursive: true, force: true });
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  writeFileSync(join(folder, "SKILL.md"), SKILL_FILE);
}

/** The release that a stamp stands for, from its folder's name. */
export function stampedRelease(folder: string): string {
  return folder.replace(/\..*/, "");
}
