import { execFileSync } from "node:child_process";
import { cpSync, existsSync, linkSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { compileCacheEnv, limitCompileCache, MOST_CACHED_FILES } from "../../src/launcher/compile-cache.ts";
import { compilePlugin } from "../../src/launcher/compile-plugin.ts";
import { OWN_PLUGIN } from "../../src/release/build/own-plugin.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const ENTRY = "node_modules/openclaw/openclaw.mjs";

function runtimeWith(entry) {
  const runtime = tempDir();
  writeFiles(runtime, { [ENTRY]: entry });
  return { entry: join(runtime, ENTRY), cache: join(runtime, "compiled") };
}

test("Creel's compiled plugin loads on a Node that reads no TypeScript", () => {
  const folder = tempDir();
  cpSync(OWN_PLUGIN, folder, { recursive: true });
  compilePlugin(folder);
  expect(readdirSync(folder).filter((name) => name.endsWith(".ts"))).toEqual([]);
  const [entry] = JSON.parse(readFileSync(join(folder, "package.json"), "utf8")).openclaw.extensions;
  const program = "console.log((await import(process.argv[1])).default.id)";
  const id = execFileSync(process.execPath, ["--no-strip-types", "-e", program, join(folder, entry)]);
  expect(String(id)).toBe("creel\n");
});

test("OpenClaw's worker threads get a compile cache in its runtime's folder", () => {
  const { entry, cache } = runtimeWith(`
    import { getCompileCacheDir } from "node:module";
    import { isMainThread, Worker } from "node:worker_threads";
    if (isMainThread) new Worker(import.meta.filename);
    else console.log(process.env.OPENCLAW_PACKAGED_COMPILE_CACHE_RESPAWNED, getCompileCacheDir());`);
  expect(String(execFileSync(process.execPath, [entry], { env: compileCacheEnv(entry) }))).toContain(`1 ${cache}/`);
});

test("an OpenClaw that cannot be kept from starting a child gets none", () => {
  expect(compileCacheEnv(runtimeWith("// Another version.").entry)).toEqual({});
});

test("a cache is kept until it has too many files", () => {
  const { entry, cache } = runtimeWith("");
  limitCompileCache(entry);
  writeFiles(cache, { "v24/0": "" });
  for (let file = 1; file < MOST_CACHED_FILES; file++) linkSync(join(cache, "v24/0"), join(cache, `v24/${file}`));
  limitCompileCache(entry);
  expect(existsSync(cache)).toBe(true);
  writeFiles(cache, { "v26/0": "" });
  limitCompileCache(entry);
  expect(existsSync(cache)).toBe(false);
});
