import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { processesIn } from "../support/cli.ts";
import { lacks } from "../support/requires.ts";
import { standinCache } from "../support/standin.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const ROOT = join(import.meta.dirname, "../..");

/** The machine's own PATH, without the Node 24 that this checkout installed. */
const PATH = process.env.PATH.split(delimiter)
  .filter((folder) => !folder.includes("node_modules"))
  .join(delimiter);
const OUTSIDE = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache))/.test(name)),
);

function shell(cwd, env = {}) {
  return async (program, ...args) =>
    (await promisify(execFile)(program, args, { cwd, env: { ...OUTSIDE, PATH, ...env } })).stdout;
}

/** Installs Creel into an empty project, and brings up the fleet that `init` writes. */
async function installAndBringUp(spec, env) {
  const dir = tempDir({ "package.json": '{ "type": "module" }' });
  const run = shell(dir, env);
  if (process.env.CI) expect(await run("node", "--version")).toMatch(/^v20\./);
  await run("npm", "install", "--no-audit", "--no-fund", "--prefer-offline", spec);
  const creel = (...args) => run(join(dir, "node_modules/.bin/creel"), ...args);
  onTestFinished(() => creel("sandbox", "stop"));
  await creel("init");
  const { instances } = JSON.parse(await creel("up", "--yes", "--json"));
  expect(instances).toMatchObject([{ state: "running", healthy: true }]);
  return { dir, run, creel };
}

describe.skipIf(lacks("git", "npm"))("installed outside the checkout", () => {
  test("from a packed tarball, with real OpenClaw; the documented program compiles and runs", async () => {
    const packs = tempDir();
    const tarball = (await shell(ROOT)("npm", "pack", "--silent", "--pack-destination", packs))
      .trim()
      .split("\n")
      .at(-1);
    const { dir, run, creel } = await installAndBringUp(join(packs, tarball));

    const [, example] = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/library.md"), "utf8"));
    const types = { typeRoots: [join(ROOT, "node_modules/@types")], types: ["node"] };
    const compilerOptions = { strict: true, module: "nodenext", target: "esnext", skipLibCheck: false, ...types };
    writeFiles(dir, { "ship.ts": example, "tsconfig.json": JSON.stringify({ compilerOptions, files: ["ship.ts"] }) });
    await run(process.execPath, join(ROOT, "node_modules/.bin/tsc"));
    const node24 = shell(dir, { PATH: dirname(process.execPath) + delimiter + PATH });
    expect(await node24("node", "ship.js")).toMatch(/-main-1 runs [0-9a-f]{12}/);

    await creel("destroy", "--yes");
    expect(processesIn(dir)).toEqual([]);
  });

  test("from a git URL", async () => {
    const { creel } = await installAndBringUp(`git+${pathToFileURL(ROOT)}`, { CREEL_CACHE_DIR: standinCache() });
    expect(await creel("chat", "main-1", "Say pong")).toContain("pong");
  });
});
