import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { at, type Config, merge, readJson, writeJson } from "./json.ts";
import { declaredPlugins } from "./plugins.ts";
import { render } from "./render.ts";
import { invoke, type Migration, migrationFile, placedConfig, readMigration, type Site } from "./site.ts";

/**
 * OpenClaw migrates a config's older keys when it starts, but not when the config is read-only. This has it migrate a
 * copy, which `configure` uses from then on. Call it when OpenClaw has failed. It is true if a second try may succeed.
 */
export function migrate(site: Site): boolean {
  if (readMigration(site)) return false;
  mkdirSync(join(site.home, "tmp"), { recursive: true, mode: 0o700 });
  const scratch = mkdtempSync(join(site.home, "tmp/migrate."));
  try {
    const migration = migrateIn(site, scratch);
    if (migration) writeJson(migrationFile(site), migration);
    return migration !== undefined;
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** OpenClaw sees only an empty state, so the live one is safe while the old release still runs. */
function migrateIn(site: Site, scratch: string): Migration | undefined {
  const { home, release, settings } = site;
  const state = join(home, "state");
  const [file, report] = [join(scratch, "openclaw.json"), join(scratch, "changes.json")];
  const placed = placedConfig(site, state);
  // Each plugin migrates its own keys, so OpenClaw needs the plugins too.
  const plugins = declaredPlugins(site, join(release, "plugins"));
  writeJson(file, render(placed, { home, gatewayPort: settings.gatewayPort, plugins, offlineModelUrl: undefined }));

  const { entry, env } = invoke(site, { state: scratch, config: file });
  delete env.OPENCLAW_CONFIG_READONLY;
  const args = [join(import.meta.dirname, "migrator.ts"), join(dirname(entry), "dist"), report];
  spawnSync(process.execPath, args, { env, stdio: ["ignore", 2, 2] });
  if (!existsSync(report)) return undefined;

  const inState = (_: string, value: unknown) =>
    typeof value === "string" ? value.replaceAll(scratch, () => state) : value;
  const migrated: Config = JSON.parse(readFileSync(file, "utf8"), inState);
  // `render` lists the release's plugins again, from the folder that each run loads them from.
  const paths = at(placed, "plugins", "load", "paths") ?? [];
  return { config: merge(migrated, { plugins: { load: { paths } } }), changes: readJson(report) };
}
