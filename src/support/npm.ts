import { existsSync, realpathSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";

/** The script behind the first `npm` on this PATH. */
export function npmScript(path = ""): string | undefined {
  const npm = path
    .split(delimiter)
    .map((folder) => join(folder, "npm"))
    .find(existsSync);
  return npm && realpathSync(npm);
}

/** Debian's npm keeps its modules beside itself, where only Debian's Node looks. Creel's own Node needs this NODE_PATH. */
export function npmModulePath(script: string | undefined): string | undefined {
  return script?.endsWith("/share/nodejs/npm/bin/npm-cli.js") ? resolve(script, "../../..") : undefined;
}
