import { existsSync, mkdirSync, readdirSync, realpathSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { pluginFolder } from "../../src/launcher/layout.ts";
import { recordPlugins } from "../../src/launcher/plugin-records.ts";
import { declaredPlugins } from "../../src/launcher/plugins.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const OPENCLAW = "runtimes/openclaw-2026.9.6/node_modules/openclaw";

function newHome() {
  const catalog = JSON.stringify({ entries: [{ name: "@partner/chat" }] });
  const root = tempDir({ [`home/${OPENCLAW}/scripts/lib/official-external-channel-catalog.json`]: catalog });
  return join(root, "home");
}

/** Installs these specs and prepares a start with them. Gives the package in each project that OpenClaw then finds. */
function start(home, ...npmPlugins) {
  for (const spec of npmPlugins) {
    const [, name, version] = /(.+)@(.+)/.exec(spec);
    writeFiles(join(home, "runtimes", pluginFolder(spec)), {
      "package.json": JSON.stringify({ dependencies: { [name]: version } }),
      [`node_modules/${name}/openclaw.plugin.json`]: JSON.stringify({ id: name.split("/").at(-1) }),
    });
  }
  const site = { home, bundle: { openclaw: "2026.9.6", npmPlugins } };
  rmSync(join(home, "plugins"), { recursive: true, force: true });
  recordPlugins(site, declaredPlugins(site, join(home, "plugins")));
  const projects = join(home, "state/npm/projects");
  return (existsSync(projects) ? readdirSync(projects) : []).flatMap((project) => {
    const modules = join(projects, project, "node_modules");
    return readdirSync(modules).flatMap((scope) =>
      readdirSync(join(modules, scope)).map((name) => join(modules, scope, name)),
    );
  });
}

function openIndex(home) {
  mkdirSync(join(home, "state/state"), { recursive: true });
  const database = new DatabaseSync(join(home, "state/state/openclaw.sqlite"));
  database.exec("CREATE TABLE IF NOT EXISTS config_machine_state (state_key TEXT PRIMARY KEY, value_json TEXT)");
  return database;
}

function store(home, paths) {
  using database = openIndex(home);
  const installRecords = Object.fromEntries(Object.entries(paths).map(([id, installPath]) => [id, { installPath }]));
  const row = JSON.stringify({ revision: 1, index: { installRecords } });
  database.prepare("REPLACE INTO config_machine_state VALUES ('plugins.installedIndex', ?)").run(row);
}

function recorded(home) {
  using database = openIndex(home);
  return Object.keys(
    JSON.parse(database.prepare("SELECT * FROM config_machine_state").get().value_json).index.installRecords,
  );
}

test("an official plugin gets a project that leads to the staged copy, and no other plugin does", () => {
  const home = newHome();
  const packages = start(home, "@openclaw/slack@1.0.0", "@partner/chat@2.0.0", "@someone/notes@1.0.0");
  expect(packages.map((path) => realpathSync(path)).sort()).toEqual(
    [
      join(home, "runtimes", pluginFolder("@openclaw/slack@1.0.0"), "node_modules/@openclaw/slack"),
      join(home, "runtimes", pluginFolder("@partner/chat@2.0.0"), "node_modules/@partner/chat"),
    ].sort(),
  );
  expect(realpathSync(join(packages[0], "node_modules/openclaw"))).toBe(join(home, OPENCLAW));

  // The launcher of an older release does this, and must not load what it does not declare.
  rmSync(join(home, "plugins"), { recursive: true });
  expect(packages.filter(existsSync)).toEqual([]);
});

test("a record lasts through a restart and a restore, and goes with its plugin's version", () => {
  const home = newHome();
  const [slack] = start(home, "@openclaw/slack@1.0.0");
  store(home, { slack, own: "/elsewhere/own" });
  rmSync(join(home, "state/npm"), { recursive: true });
  expect(start(home, "@openclaw/slack@1.0.0")).toEqual([slack]);
  expect(recorded(home)).toEqual(["slack", "own"]);

  const [newer, ...others] = start(home, "@openclaw/slack@2.0.0");
  expect([others, recorded(home)]).toEqual([[], ["own"]]);

  store(home, { slack: newer, own: "/elsewhere/own" });
  expect([start(home), recorded(home)]).toEqual([[], ["own"]]);
  expect(readdirSync(join(home, "runtimes"))).toContain(pluginFolder("@openclaw/slack@2.0.0"));
});

test("a disk that has moved drops the records of its old path", () => {
  const old = newHome();
  store(old, { slack: start(old, "@openclaw/slack@1.0.0")[0] });
  const home = `${old}-moved`;
  renameSync(old, home);
  const [slack] = start(home, "@openclaw/slack@1.0.0");
  expect(realpathSync(join(slack, "node_modules/openclaw"))).toBe(join(home, OPENCLAW));
  expect(recorded(home)).toEqual([]);
});

test("the release's plugin replaces the one that OpenClaw downloaded, and other downloads stay", () => {
  const home = newHome();
  const download = (name) => {
    const project = join(home, "state/npm/projects", name);
    const manifest = JSON.stringify({ dependencies: { [`@openclaw/${name}`]: "9.0.0" } });
    writeFiles(project, { "package.json": manifest, [`node_modules/@openclaw/${name}/package.json`]: "{}" });
    return join(project, "node_modules/@openclaw", name);
  };
  const downloads = { slack: download("slack"), zalo: download("zalo") };
  store(home, downloads);
  expect(start(home, "@openclaw/slack@1.0.0")).toEqual([expect.stringContaining("/creel-"), downloads.zalo]);
  expect(recorded(home)).toEqual(["zalo"]);
});
