import { type Stats, statSync } from "node:fs";
import { homedir } from "node:os";
import { resolve } from "node:path";

/** A path as written in the fleet file, made absolute. */
export function absolute(dir: string, path: string): string {
  return /^~(\/|$)/.test(path) ? resolve(homedir(), `.${path.slice(1)}`) : resolve(dir, path);
}

/** Undefined when nothing can be reached there. */
export function kindAt(path: string): "file" | "folder" | undefined {
  let stats: Stats;
  try {
    stats = statSync(path);
  } catch {
    return undefined;
  }
  return stats.isDirectory() ? "folder" : "file";
}

/** Whether a plugin is a folder or tarball on this machine, rather than something for npm to fetch. */
export function isLocalPlugin(spec: string): boolean {
  return /^(\.\.?|~)?(\/|$)/.test(spec) || /^[^:]+\.(tgz|tar\.gz)$/.test(spec);
}
