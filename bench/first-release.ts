import { rmSync } from "node:fs";
import { join } from "node:path";
import { releasedCreel } from "../test/takeover/released.ts";
import { ROOT, timed } from "./kit.ts";

/** Without its source, the first release runs compiled, as its package does. */
export async function builtFirstRelease(dir) {
  const bin = releasedCreel(dir);
  await timed([process.execPath, join(ROOT, "node_modules/.bin/tsc")], { cwd: dir });
  rmSync(join(dir, "src/cli"), { recursive: true });
  return [process.execPath, bin];
}
