import { execFile } from "node:child_process";
import { once } from "node:events";
import { createReadStream, existsSync, readFileSync, symlinkSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { lacks } from "../support/requires.ts";
import { tempDir } from "../support/temp.ts";

const GUIDE = readFileSync(join(import.meta.dirname, "../../docs/guides/install.md"), "utf8");
const LINES = [...GUIDE.matchAll(/\| `([^`]*npm install [^`]*)`/g)].map(([, line]) => line);

const QUIET = { npm_config_audit: "false", npm_config_fund: "false", npm_config_update_notifier: "false" };
const OUTSIDE = Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache))/.test(name));

function sh(line, cwd, PATH = process.env.PATH) {
  return promisify(execFile)("sh", ["-c", line], { cwd, env: { ...Object.fromEntries(OUTSIDE), ...QUIET, PATH } });
}

/** A PATH on which this release of npm comes first. */
async function pathWith(version) {
  const dir = tempDir();
  await sh(`npm pack --prefer-offline npm@${version} && tar xzf npm-*.tgz && chmod +x package/bin/npm-cli.js`, dir);
  symlinkSync(join(dir, "package/bin/npm-cli.js"), join(dir, "npm"));
  return [dir, dirname(process.execPath), process.env.PATH].join(":");
}

/** A package that, like Creel, has its dist/ only after `prepare`. Gives what the guide's placeholders stand for. */
async function publish(PATH) {
  const manifest = { name: "creel", version: "1.0.0", files: ["dist"], scripts: { prepare: "mkdir -p dist; >dist/a" } };
  const dir = tempDir({ "package.json": JSON.stringify(manifest) });
  await sh("git init && git add . && git -c user.name=a -c user.email=a@b commit -m a && npm pack", dir, PATH);
  const TARBALL = join(dir, "creel-1.0.0.tgz");
  const server = createServer((_, response) => createReadStream(TARBALL).pipe(response)).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  return { TARBALL, REPOSITORY: `file://${dir}`, URL: `http://127.0.0.1:${server.address().port}/creel.tgz` };
}

describe.skipIf(lacks("git", "npm"))("the guide's install lines", () => {
  test.each(["10.9.11", "11.19.1", "12.2.3"])("work on npm %s", async (version) => {
    const PATH = await pathWith(version);
    const places = await publish(PATH);
    expect((await sh("npm --version", tempDir(), PATH)).stdout.trim()).toBe(version);
    expect(LINES).toHaveLength(3);
    for (const line of LINES) {
      const project = tempDir({ "package.json": "{}" });
      const filled = line.replace(/TARBALL|REPOSITORY|URL/, (name) => places[name]);
      await sh(filled, project, PATH);
      expect(existsSync(join(project, "node_modules/creel/dist/a")), line).toBe(true);
    }
  });
});
