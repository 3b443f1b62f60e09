import { cpSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "./temp.ts";

/** Writes the stand-in into `folder`, as an npm package that calls itself this version of OpenClaw. */
export function standinPackage(folder, version) {
  cpSync(join(import.meta.dirname, "standin"), folder, { recursive: true });
  const manifest = { name: "openclaw", version, type: "module", bin: { openclaw: "openclaw.mjs" } };
  writeFileSync(join(folder, "package.json"), JSON.stringify(manifest));
  return folder;
}

/**
 * A CREEL_CACHE_DIR in which the stand-in is already installed as each of these versions.
 * It lasts as long as the running test. Outside a test, pass a folder of your own.
 */
export function standinCache(versions = ["2026.9.6"], cache = tempDir()) {
  for (const version of versions) {
    const modules = join(cache, "runtimes", `openclaw-${version}`, "node_modules");
    standinPackage(join(modules, "openclaw"), version);
    mkdirSync(join(modules, ".bin"));
    symlinkSync("../openclaw/openclaw.mjs", join(modules, ".bin", "openclaw"));
  }
  return cache;
}
