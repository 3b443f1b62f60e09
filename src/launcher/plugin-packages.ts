// The plugins that are in the state and in no release: those that OpenClaw downloaded, and those that an agent brought.
import { spawnSync } from "node:child_process";
import { existsSync, lstatSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join, relative } from "node:path";
import { at, isObject, readJson } from "./json.ts";
import { openclawPackage } from "./layout.ts";
import { isOurs } from "./plugin-records.ts";
import type { Site } from "./site.ts";
import { entriesOf, link } from "./state.ts";

const INSTALL = ["install", "--omit=dev", "--ignore-scripts", "--legacy-peer-deps", "--no-audit", "--no-fund"];

/** The folders in which npm installs those plugins' dependencies. */
function projectsIn(state: string): string[] {
  const checkouts = entriesOf(join(state, "git")).map((folder) => join(folder, "repo"));
  return [
    join(state, "npm"),
    ...entriesOf(join(state, "npm/projects")),
    ...entriesOf(join(state, "extensions")),
    ...checkouts,
  ].filter((folder) => !isOurs(folder) && lstatSync(folder, { throwIfNoEntry: false })?.isDirectory());
}

function manifestOf(folder: string): unknown {
  try {
    return readJson(join(folder, "package.json"));
  } catch {
    return undefined;
  }
}

function dependenciesOf(folder: string): string[] {
  const dependencies = at(manifestOf(folder), "dependencies");
  return Object.keys(isObject(dependencies) ? dependencies : {}).filter((name) => name !== "openclaw");
}

/** The plugins that OpenClaw installed from npm, by package. */
export function installedPackages(state: string): string[] {
  return projectsIn(state).flatMap((folder) => (folder.startsWith(join(state, "npm")) ? dependenciesOf(folder) : []));
}

/** The variable that makes npm use the fleet's registry, if it names one. */
export function registryOf({ home }: Site): NodeJS.ProcessEnv {
  const pinned = join(home, "registry");
  return existsSync(pinned) ? { npm_config_registry: readFileSync(pinned, "utf8").trim() } : {};
}

/** Installs what an archive came without or, if it is from another kind of machine, all of it anew. Gives warnings. */
export function installDependencies(site: Site, state: string, anew: boolean): string[] {
  const env = { ...process.env, ...registryOf(site) };
  return projectsIn(state).flatMap((cwd) => {
    const [modules, former] = [join(cwd, "node_modules"), join(cwd, "node_modules.former")];
    if (dependenciesOf(cwd).length === 0 || (existsSync(modules) && !anew)) return [];
    if (existsSync(modules)) renameSync(modules, former);
    const { status } = spawnSync("npm", [...INSTALL, "--no-update-notifier"], { cwd, env, stdio: ["ignore", 2, 2] });
    rmSync(status === 0 ? former : modules, { recursive: true, force: true });
    if (status === 0) return [];
    if (existsSync(former)) renameSync(former, modules);
    return `npm could not install the dependencies of the plugin in state/${relative(state, cwd)}. Run \`npm install\` there.`;
  });
}

/** OpenClaw sets a plugin aside unless the plugin finds the running OpenClaw among its own dependencies. */
export function linkPeers({ home, bundle }: Site, state: string): void {
  for (const project of projectsIn(state)) {
    const installed = dependenciesOf(project).flatMap((name) =>
      name.includes("..") ? [] : join(project, "node_modules", name),
    );
    for (const plugin of [project, ...installed]) {
      const manifest = manifestOf(plugin);
      const needs = ["peerDependencies", "dependencies"].some((kind) => at(manifest, kind, "openclaw") !== undefined);
      if (needs && at(manifest, "openclaw"))
        link(join(plugin, "node_modules/openclaw"), openclawPackage(home, bundle.openclaw));
    }
  }
}
