import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { readJson } from "./json.ts";
import { pluginFolder, runtimesOf } from "./layout.ts";

/** A fault of the release itself, which would be the same on any host. */
export class ReleaseProblem extends Error {}

export interface Plugin {
  id: string;
  path: string;
  /** For a plugin that npm installed: its package, and the version or address that npm saved. */
  npm?: { name: string; version: string };
}

/** The plugins that travel in the release, as found in `folder`, and then those that npm installed for it. */
export function declaredPlugins(
  { home, bundle }: { home: string; bundle: { npmPlugins: readonly string[] } },
  folder: string,
): Plugin[] {
  const shipped = existsSync(folder) ? readdirSync(folder).filter((name) => !name.startsWith(".")) : [];
  return [
    ...shipped.sort().map((name) => pluginAt(join(folder, name), name)),
    ...bundle.npmPlugins.map((spec) => npmPlugin(join(runtimesOf(home), pluginFolder(spec)), spec)),
  ];
}

/** npm knows which package a spec names, and has written it down. */
function npmPlugin(project: string, spec: string): Plugin {
  const { dependencies } = readJson<{ dependencies: Record<string, string> }>(join(project, "package.json"));
  const [name = "", version = ""] = Object.entries(dependencies).flat();
  return { ...pluginAt(join(project, "node_modules", name), spec), npm: { name, version } };
}

function pluginAt(path: string, declaredAs: string): Plugin {
  const manifest = join(path, "openclaw.plugin.json");
  if (existsSync(manifest)) return { id: readJson<{ id: string }>(manifest).id, path };
  throw new ReleaseProblem(
    `plugins: ${declaredAs} is not an OpenClaw plugin: it has no openclaw.plugin.json. ` +
      "An official plugin's package is named like @openclaw/discord.",
  );
}
