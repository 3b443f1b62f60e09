import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { standinPackage } from "../standin.ts";
import { cached } from "./cache.ts";
import { OPENCLAW, warmCache } from "./mirror.ts";
import { run } from "./run.ts";

/** An image layer with Node and a global OpenClaw, as some vendors sell them. */
export async function openclawLayer() {
  const { upstream, cache } = await warmCache();
  return cached("preinstalled", [process.version, OPENCLAW], async (layer) => {
    const prefix = join(layer, "usr/local");
    const options = [`--prefix=${prefix}`, `--cache=${cache}`, `--registry=${upstream}`, "--prefer-offline"];
    await run(["npm", "install", "--global", "--ignore-scripts", ...options, `openclaw@${OPENCLAW}`]);
    await run(["npm", "run", "--if-present", "postinstall"], { cwd: join(prefix, "lib/node_modules/openclaw") });
    copyFileSync(process.execPath, join(prefix, "bin/node"));
  });
}

/** The same with the stand-in, which is ready in a second. */
export function standinLayer(stack: AsyncDisposableStack) {
  const layer = stack.adopt(mkdtempSync(join(tmpdir(), "creel-")), (dir) => rmSync(dir, { recursive: true }));
  const prefix = join(layer, "usr/local");
  standinPackage(join(prefix, "lib/node_modules/openclaw"), OPENCLAW);
  mkdirSync(join(prefix, "bin"));
  symlinkSync("../lib/node_modules/openclaw/openclaw.mjs", join(prefix, "bin/openclaw"));
  copyFileSync(process.execPath, join(prefix, "bin/node"));
  return layer;
}
