import { cpSync, existsSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { adopt } from "./adopt.ts";
import { limitCompileCache } from "./compile-cache.ts";
import { compilePlugin } from "./compile-plugin.ts";
import { writeJson } from "./json.ts";
import { EXIT_CONFIG } from "./layout.ts";
import { migrate } from "./migrate.ts";
import { linkPeers } from "./plugin-packages.ts";
import { recordPlugins } from "./plugin-records.ts";
import { declaredPlugins } from "./plugins.ts";
import { relocate } from "./relocate.ts";
import { configure, readMigration, type Site } from "./site.ts";
import { writeStamp } from "./stamp.ts";

/** Makes the state ready for the release, and replaces this process with the gateway. */
export function gateway(site: Site): void {
  const { home, release, bundle, settings } = site;
  const state = join(home, "state");
  for (const { path, copy } of adopt(site))
    console.log(`creel: ${path} was replaced. The agent's version is in ${copy}.`);
  writeStamp(home, basename(release));
  // The config may name the stamp by way of the working directory.
  process.chdir(home);
  relocate(state);

  // The gateway outlives this release's folder when only skills change, so it loads plugins from a copy.
  const plugins = join(home, "plugins");
  rmSync(plugins, { recursive: true, force: true });
  if (existsSync(join(release, "plugins"))) cpSync(join(release, "plugins"), plugins, { recursive: true });
  compilePlugin(join(plugins, "creel"));

  const { entry, env } = configure(site, { state, config: join(state, "openclaw.json"), plugins });
  limitCompileCache(entry);
  recordPlugins(site, declaredPlugins(site, plugins));
  linkPeers(site, state);
  const { runtime, openclaw, npmPlugins } = bundle;
  const { pid } = process;
  writeJson(join(home, "launched.json"), { pid, runtime, openclaw, npmPlugins, exposure: settings.exposure });

  const migration = readMigration(site);
  for (const change of migration?.changes ?? []) console.log(`creel: OpenClaw migrated an older setting. ${change}`);
  const options = migration ? [] : ["--import", retryOnRefusal(site)];
  if (!process.execve) throw new Error(`OpenClaw needs Node 24, and this is ${process.version}.`);
  process.execve(process.execPath, [process.execPath, ...options, entry, "gateway", "run"], env);
}

/** Runs in place of a gateway that refused to start. */
export function migrateAndRetry(site: Site): void {
  if (migrate(site)) gateway(site);
  else process.exitCode = EXIT_CONFIG;
}

/**
 * A module for the gateway to load first, which hands the process back to the launcher if the gateway refuses to start.
 * Asking OpenClaw about the config beforehand would add seconds to the start of every config that is fine.
 */
function retryOnRefusal({ release }: Site): string {
  const retry = [process.execPath, join(release, "launcher/launch.ts"), "retry"];
  // OpenClaw's workers and child processes load the module too.
  const source = `
    import { isMainThread } from "node:worker_threads";
    if (isMainThread && process.pid === ${process.pid}) {
      const env = { ...process.env };
      process.execArgv.length = 0;
      process.setMaxListeners(process.getMaxListeners() + 1);
      process.on("exit", (code) => code === ${EXIT_CONFIG} && process.execve(process.execPath, ${JSON.stringify(retry)}, env));
    }`;
  return `data:text/javascript,${encodeURIComponent(source.replace(/\n */g, ""))}`;
}
