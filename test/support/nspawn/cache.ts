import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";

const CACHE = process.env.CREEL_CACHE_DIR ?? join(homedir(), ".cache", "creel");

/** A folder that `fill` makes once for each recipe. It gets its name only when whole, so a killed run leaves no trap. */
export async function cached(name: string, recipe: unknown, fill: (dir: string) => Promise<unknown>) {
  const dir = join(CACHE, `${name}-${createHash("sha256").update(JSON.stringify(recipe)).digest("hex").slice(0, 12)}`);
  if (existsSync(dir)) return dir;
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${dir}.draft-`);
  try {
    await fill(draft);
    if (!existsSync(dir)) renameSync(draft, dir);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return dir;
}
