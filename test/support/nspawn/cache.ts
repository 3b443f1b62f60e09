import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { hasCode } from "../../../src/support/errors.ts";

const CACHE = process.env.CREEL_CACHE_DIR ?? join(homedir(), ".cache", "creel");

/** Suites run side by side, and one waits while another fills the folder. An abstract socket ends with its process. */
async function takeTurn(dir: string) {
  const name = `\0creel-${createHash("sha256").update(dir).digest("hex")}`;
  for (;;) {
    const lock = createServer();
    try {
      await once(lock.listen(name), "listening");
      return lock;
    } catch (error) {
      if (!hasCode(error, "EADDRINUSE")) throw error;
      await setTimeout(200);
    }
  }
}

/** A folder that `fill` makes once for each recipe. It gets its name only when whole, so a killed run leaves no trap. */
export async function cached(name: string, recipe: unknown, fill: (dir: string) => Promise<unknown>) {
  const dir = join(CACHE, `${name}-${createHash("sha256").update(JSON.stringify(recipe)).digest("hex").slice(0, 12)}`);
  await using _turn = await takeTurn(dir);
  if (existsSync(dir)) return dir;
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${dir}.draft-`);
  try {
    await fill(draft);
    renameSync(draft, dir);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return dir;
}
