// OpenClaw lets an official plugin receive messages only if it has a record of installing that plugin from npm. At each
// start it makes a record for every npm project in `<state>/npm/projects`. So the launcher lays out a project for each
// official plugin of the release, whose package is a link to the copy that npm installed when the release was staged.
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join, relative } from "node:path";
import { withStateDatabase } from "./database.ts";
import { at, isObject, readJson, writeJson } from "./json.ts";
import { openclawPackage, runtimesOf, shortDigest } from "./layout.ts";
import type { Plugin } from "./plugins.ts";
import type { Site } from "./site.ts";
import { entriesOf, link } from "./state.ts";

const PROJECTS = "npm/projects";
/** Starts the name of each project that the launcher laid out. */
const OURS = "creel-";
const IS_INDEX = "state_key = 'plugins.installedIndex' AND json_valid(value_json)";

/** Makes OpenClaw's install records agree with the release's plugins. The gateway must not be running. */
export function recordPlugins({ home, bundle }: Site, plugins: Plugin[]): void {
  const state = join(home, "state");
  const openclaw = openclawPackage(home, bundle.openclaw);
  const official = plugins.flatMap(({ id, path, npm }) => {
    if (!npm || !isOfficial(npm.name, openclaw)) return [];
    const project = join(state, PROJECTS, OURS + shortDigest(`${npm.name}@${npm.version}`));
    return [{ id, path, ...npm, project, installPath: join(project, "node_modules", npm.name) }];
  });

  // Every launcher empties `plugins/` at a start. So after a rollback to one that knows no projects, none of them loads.
  const runtimes = join(home, "plugins/.runtimes");
  if (official.length > 0) link(runtimes, runtimesOf(home));
  for (const { path, name, version, project, installPath } of official) {
    const manifest = join(project, "package.json");
    if (!existsSync(manifest)) writeJson(manifest, { private: true, dependencies: { [name]: version } });
    link(installPath, join(runtimes, relative(runtimesOf(home), path)));
    // OpenClaw sets a recorded plugin aside unless the plugin finds the running OpenClaw among its own dependencies.
    link(join(path, "node_modules/openclaw"), openclaw);
  }

  const wanted = new Set(official.flatMap(({ project, installPath }) => [project, installPath]));
  const declared = plugins.flatMap(({ npm }) => npm?.name ?? []);
  for (const project of entriesOf(join(state, PROJECTS))) {
    const replaced = isOurs(project) || declared.some((name) => installs(project, name));
    if (replaced && !wanted.has(project)) rmSync(project, { recursive: true, force: true });
  }
  forgetRecords(state, (id, path) => !wanted.has(path) && (isOurs(path) || plugins.some((plugin) => plugin.id === id)));
}

/** A record gives any other plugin nothing, and OpenClaw holds a recorded package to stricter rules. */
function isOfficial(name: string, openclaw: string): boolean {
  if (name.startsWith("@openclaw/")) return true;
  const catalogs = entriesOf(join(openclaw, "scripts/lib")).filter((file) =>
    /official-external-[^/]*\.json$/.test(file),
  );
  return catalogs.some((file) => {
    const { entries = [] } = readJson<{ entries?: { name?: string }[] }>(file);
    return entries.some((entry) => entry.name === name);
  });
}

/** OpenClaw downloads the plugin of a configured channel by itself, as long as no release declares one. */
function installs(project: string, name: string): boolean {
  const manifest = join(project, "package.json");
  return existsSync(manifest) && readFileSync(manifest, "utf8").includes(JSON.stringify(name));
}

export function isOurs(path: string): boolean {
  return path.includes(`/${PROJECTS}/${OURS}`);
}

/**
 * OpenClaw prefers a stored record to a project, even when the record's path is gone, and then downloads the plugin.
 * Its command to remove a record also writes the config, so the launcher removes the record from the database.
 */
export function forgetRecords(state: string, isStale: (id: string, installPath: string) => boolean): void {
  withStateDatabase(state, (database) => {
    if (!database.prepare("SELECT 1 FROM sqlite_master WHERE name = 'config_machine_state'").get()) return;
    const row = database.prepare(`SELECT value_json FROM config_machine_state WHERE ${IS_INDEX}`).get();
    const stored: unknown = row && JSON.parse(String(row.value_json));
    const records = at(stored, "index", "installRecords");
    if (!isObject(records)) return;
    const stale = Object.keys(records).filter((id) => isStale(id, String(at(records, id, "installPath"))));
    if (stale.length === 0) return;
    for (const id of stale) delete records[id];
    database.prepare(`UPDATE config_machine_state SET value_json = ? WHERE ${IS_INDEX}`).run(JSON.stringify(stored));
  });
}
