import { globSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { installRuntimes } from "../../src/host/releases/runtimes.ts";
import { sh } from "../../src/host/shell.ts";
import { downloadPackage, nodeFor } from "../../src/host/system/node.ts";
import { operatorConfig, readRegistry } from "../../src/host/system/registry.ts";
import { openclawFolder } from "../../src/launcher/layout.ts";
import { OPENCLAW } from "../support/nspawn/mirror.ts";
import { run } from "../support/nspawn/run.ts";
import { lacks } from "../support/requires.ts";
import { tempDir } from "../support/temp.ts";

/** From Debian's libc6-arm64-cross and libstdc++6-arm64-cross. */
const LIBRARIES = "/usr/aarch64-linux-gnu";

test.skipIf(lacks("qemu-aarch64", LIBRARIES))("Node and OpenClaw's native code run on an emulated Arm", async () => {
  const home = tempDir();
  const env = { ...process.env, home, CREEL_RUNTIMES: "", npm_config_cpu: "arm64" };
  const { url } = readRegistry(await operatorConfig(new AbortController().signal));
  const pinned = nodeFor("web-1", "aarch64");
  const install = sh`
    ${downloadPackage(url, pinned, "node.tgz")}
    tar -xzf node.tgz; chmod 755 package/bin/node
    ${installRuntimes(OPENCLAW, [])}`;
  await run(["sh", "-ec", install.text], { cwd: home, env });

  const cwd = join(home, "runtimes", openclawFolder(OPENCLAW), "node_modules");
  const node = (...args) =>
    run(["qemu-aarch64", "-L", LIBRARIES, join(home, "package/bin/node"), ...args], { cwd, env: { HOME: home } });
  expect(await node("-p", "process.arch + process.version")).toBe(`arm64v${pinned.version}`);

  const addons = globSync("*/*-linux-*/**/*.node", { cwd }).filter((path) => !path.includes("musl"));
  expect(addons.filter((path) => !path.includes("arm64"))).toEqual([]);
  expect(addons.join()).toMatch(/node-pty/);
  const load = `
    for (const addon of process.argv.slice(1)) require("./" + addon);
    const database = new (require("node:sqlite").DatabaseSync)(":memory:", { allowExtension: true });
    database.loadExtension("./sqlite-vec-linux-arm64/vec0.so");
    database.prepare("SELECT vec_length('[1, 2]') AS length").get().length`;
  expect(await node("-p", load, ...addons)).toBe("2");
  expect(await node("openclaw/openclaw.mjs", "--version")).toContain(OPENCLAW);
});
