// Left to itself, OpenClaw caches compiled code for few of its threads, and in the temporary folder, which systemd
// empties whenever the gateway stops. Its manual advises NODE_COMPILE_CACHE, which all threads inherit.
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";

/** Without this, OpenClaw answers NODE_COMPILE_CACHE by starting itself again as a child process. */
const NO_CHILD = "OPENCLAW_PACKAGED_COMPILE_CACHE_RESPAWNED";

/** A start and a turn leave about 6,000. Node never deletes one, and the agent's own programs add theirs. */
export const MOST_CACHED_FILES = 20_000;

/** In the runtime's folder, so that it goes when that version of OpenClaw does. */
function folderOf(entry: string): string {
  return join(dirname(entry), "../../compiled");
}

/** The variables that give this OpenClaw a lasting cache. None for a version that would then run as a child. */
export function compileCacheEnv(entry: string): Record<string, string> {
  if (!readFileSync(entry, "utf8").includes(NO_CHILD)) return {};
  return { NODE_COMPILE_CACHE: folderOf(entry), [NO_CHILD]: "1" };
}

/** Empties a cache that has grown too large. The next run fills it with what is still used. */
export function limitCompileCache(entry: string): void {
  const folder = folderOf(entry);
  try {
    const files = readdirSync(folder).flatMap((nodeVersion) => readdirSync(join(folder, nodeVersion)));
    if (files.length > MOST_CACHED_FILES) rmSync(folder, { recursive: true });
  } catch {
    // The gateway runs with any cache or none, and another process may be writing to this one.
  }
}
