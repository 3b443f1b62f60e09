import { execFileSync, spawnSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "../support/temp.ts";

const ROOT = join(import.meta.dirname, "../..");

/** Creel 0.1.0. */
const COMMIT = "265d6e99232bbc555f249f5fed130dbece81297f";

/** For `test.skipIf`: a shallow clone or an export does not have the commit. Under CI that fails the suite. */
export function lacksRelease() {
  const missing = spawnSync("git", ["cat-file", "-e", `${COMMIT}^{tree}`], { cwd: ROOT }).status !== 0;
  if (missing && process.env.CI) throw new Error(`This suite needs commit ${COMMIT}. Run \`git fetch --unshallow\`.`);
  return missing;
}

/** The path of the released `bin/creel.js`, which runs its own source on this checkout's dependencies. */
export function releasedCreel(dir = tempDir()) {
  const archive = join(dir, "released.tar");
  execFileSync("git", ["archive", "--output", archive, COMMIT], { cwd: ROOT });
  execFileSync("tar", ["-xf", archive], { cwd: dir });
  symlinkSync(join(ROOT, "node_modules"), join(dir, "node_modules"));
  return join(dir, "bin/creel.js");
}
