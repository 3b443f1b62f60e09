import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, readlinkSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { Readable } from "node:stream";
import { expect, test } from "vitest";
import { tempDir, writeFiles } from "../support/temp.ts";
import { bringUp, install, preparedHost, releaseOf, signal, skill } from "./fixtures.ts";

const PLUGIN = { name: "mine", openclaw: {}, peerDependencies: { openclaw: "*" }, dependencies: { left: "1.0.0" } };
const KEPT = {
  "extensions/mine/package.json": JSON.stringify(PLUGIN),
  "extensions/mine/node_modules/left/index.js": "a dependency",
  "npm/projects/downloaded/node_modules/plugin/index.js": "a plugin",
  "tools/bin/-a tool\\ é": "a program",
  "workspace/draft.tmp": "a draft",
};

test("an archive takes all that the agent has to a host with another home, and says what it leaves out", async () => {
  const [from, to] = [await preparedHost(), await preparedHost()];
  const [source, target] = [from, to].map(({ home }) => join(home, "state"));
  await bringUp(from.host, await releaseOf());
  writeFiles(source, { ...KEPT, ...skill("global"), "tmp/lock": "", "logs/a.log": "", "workspace/server.pid": "1" });
  writeFiles(from.machine.disk.home, { ".config/gh/hosts.yml": "a login" });
  symlinkSync(join(source, "workspace/draft.tmp"), join(source, "workspace/inner"));
  symlinkSync("/etc/hostname", join(source, "workspace/outer"));
  using live = new DatabaseSync(join(source, "workspace/notes.db"));
  live.exec("PRAGMA journal_mode = WAL; CREATE TABLE notes (text); INSERT INTO notes VALUES ('only in the log')");

  const { leftOut } = await from.host.archives.create("a", signal);
  expect(leftOut.map(({ what }) => what).sort()).toEqual([
    "logs/a.log",
    "tmp",
    "what the link workspace/outer points to",
    "workspace/server.pid",
    "~/.config",
  ]);

  await to.host.archives.write("a", await from.host.archives.read("a", signal), signal);
  const release = await releaseOf();
  await install(to.host, release);
  expect((await to.host.archives.restore("a", signal)).warnings).toEqual([]);
  expect(existsSync(join(target, "workspace/notes.db-wal"))).toBe(false);
  await bringUp(to.host, release);
  for (const [path, text] of Object.entries(KEPT)) expect(readFileSync(join(target, path), "utf8")).toBe(text);
  using restored = new DatabaseSync(join(target, "workspace/notes.db"));
  expect(restored.prepare("SELECT text FROM notes").get().text).toBe("only in the log");
  expect(existsSync(join(target, "workspace/.agents/skills/global/SKILL.md"))).toBe(true);
  expect(existsSync(join(target, "workspace/.agents/skills/greet"))).toBe(false);
  expect(readlinkSync(join(target, "workspace/inner"))).toBe(join(target, "workspace/draft.tmp"));
  expect(readlinkSync(join(target, "extensions/mine/node_modules/openclaw"))).toContain(to.cacheDir);
});

test("a restore installs packages that are missing or for another CPU, and trusts no manifest", async () => {
  const { host, home } = await preparedHost();
  await install(host, await releaseOf());
  const restore = async (files, assets = [{ kind: "state", archivePath: "root/state" }]) => {
    const dir = tempDir({ "root/manifest.json": JSON.stringify({ assets }) });
    writeFiles(join(dir, "root"), files);
    await host.archives.write("a", Readable.from([execFileSync("tar", ["-cz", "-C", dir, "root"])]), signal);
    return host.archives.restore("a", signal);
  };
  const read = (path) => readFileSync(join(home, "state", path), "utf8");
  const plugin = {
    "state/extensions/mine/package.json": JSON.stringify({ dependencies: { left: "file:./left" } }),
    "state/extensions/mine/left/package.json": '{ "name": "left", "version": "1.0.0" }',
    "state/extensions/mine/left/index.js": "installed here",
  };
  const summary = (format) => ({ "state/creel-archive.json": JSON.stringify({ format, platform: "linux-s390x" }) });

  const outside = { kind: "workspace", sourcePath: "/srv/notes", archivePath: "root/notes" };
  const first = await restore({ ...plugin, "notes/MEMORY.md": "kept" }, [
    { kind: "state", archivePath: "root/state" },
    outside,
  ]);
  expect(first.warnings).toEqual([expect.stringContaining("/srv/notes is now ~/.openclaw/workspace-srv-notes")]);
  expect([read("extensions/mine/node_modules/left/index.js"), read("workspace-srv-notes/MEMORY.md")]).toEqual([
    "installed here",
    "kept",
  ]);

  await restore({ ...plugin, ...summary(1), "state/extensions/mine/node_modules/left/index.js": "foreign" });
  expect(read("extensions/mine/node_modules/left/index.js")).toBe("installed here");

  await expect(restore(summary(2))).rejects.toThrow("has format 2");
  await expect(restore({}, [{ kind: "state", archivePath: "../../../releases" }])).rejects.toThrow(
    "outside the archive",
  );
});
