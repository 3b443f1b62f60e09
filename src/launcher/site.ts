import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { placeAgents } from "./agents.ts";
import { compileCacheEnv } from "./compile-cache.ts";
import { type Config, readJson, writeJson } from "./json.ts";
import { type Bundle, forInstance, type HostSettings, openclawPackage, runtimesOf, shortDigest } from "./layout.ts";
import { withOwners } from "./owners.ts";
import { declaredPlugins } from "./plugins.ts";
import { GATEWAY_TOKEN, render } from "./render.ts";

/** Creel decides when OpenClaw restarts, updates and changes its config. */
const SWITCHES = {
  OPENCLAW_SUPERVISOR_MODE: "external",
  OPENCLAW_SERVICE_REPAIR_POLICY: "external",
  OPENCLAW_CONFIG_READONLY: "1",
  OPENCLAW_NO_AUTO_UPDATE: "1",
  OPENCLAW_DISABLE_BONJOUR: "1",
  DO_NOT_TRACK: "1",
};

/** One release on one host. Every path comes from where the launcher finds itself, so a disk can be moved. */
export interface Site {
  home: string;
  release: string;
  bundle: Bundle;
  settings: HostSettings;
}

/** Where one run of OpenClaw keeps its state, finds its config and loads the release's plugins from. */
export interface Places {
  state: string;
  config: string;
  plugins: string;
}

export interface Invocation {
  /** OpenClaw's script, for Node to run. */
  entry: string;
  env: NodeJS.ProcessEnv;
}

export function readSite(release: string): Site {
  const home = dirname(dirname(release));
  const shared = readJson<Bundle>(join(release, "release.json"));
  const bundle = shared.instances ? forInstance(shared, instanceName(home)) : shared;
  return { home, release, bundle, settings: readJson(join(home, "host.json")) };
}

function instanceName(home: string): string {
  const record = join(home, "record.json");
  return (existsSync(record) && readJson<{ instance?: string }>(record).instance) || "";
}

/** Writes the config for a run of OpenClaw, and says how to start it. */
export function configure(site: Site, places: Places): Invocation {
  const invocation = invoke(site, places);
  const config = render(readMigration(site)?.config ?? placedConfig(site, places.state), {
    home: site.home,
    gatewayPort: Number(process.env.OPENCLAW_GATEWAY_PORT || site.settings.gatewayPort),
    exposure: site.settings.exposure,
    plugins: declaredPlugins(site, places.plugins),
    offlineModelUrl: process.env.CREEL_OFFLINE_MODEL_URL,
  });
  writeJson(places.config, withOwners(config, places.state));
  return invocation;
}

/** The release's config, with its paths in `state`. */
export function placedConfig({ release, bundle }: Site, state: string): Config {
  return placeAgents(readJson(join(release, bundle.config)), state).config;
}

/** Says how to start OpenClaw on a config that is already written. */
export function invoke({ home, bundle }: Site, places: Pick<Places, "state" | "config">): Invocation {
  const entry = join(openclawPackage(home, bundle.openclaw), "openclaw.mjs");
  if (!existsSync(entry)) throw new Error(`OpenClaw ${bundle.openclaw} is not installed in ${runtimesOf(home)}.`);

  const secretsFile = join(home, "secrets.json");
  const secrets = existsSync(secretsFile) ? readJson<Record<string, string>>(secretsFile) : {};
  const env: NodeJS.ProcessEnv = {
    ...process.env,
    ...Object.fromEntries(Object.entries(secrets).filter(([name]) => bundle.secrets.includes(name))),
    ...SWITCHES,
    ...(bundle.timezone && { TZ: bundle.timezone }),
    PATH: `${join(home, "bin")}:${process.env.PATH}`,
    OPENCLAW_STATE_DIR: places.state,
    OPENCLAW_CONFIG_PATH: places.config,
  };
  // A secret in the environment would outlive its rotation, and an inherited compile cache makes OpenClaw fork.
  for (const name of [GATEWAY_TOKEN, ...bundle.reloadableSecrets, "NODE_COMPILE_CACHE"]) delete env[name];
  return { entry, env: { ...env, ...compileCacheEnv(entry) } };
}

/** What OpenClaw made of a config with older keys. Only the launcher that wrote it reads it, so it has no version. */
export interface Migration {
  config: Config;
  changes: string[];
}

/** Undefined unless OpenClaw has refused the release's config on this host, and migrated it. */
export function readMigration(site: Site): Migration | undefined {
  const file = migrationFile(site);
  return existsSync(file) ? readJson(file) : undefined;
}

/** The runtime's hash covers the config, the plugins, OpenClaw's version and this launcher. The result holds paths. */
export function migrationFile({ home, bundle }: Site): string {
  return join(home, "migrations", `${bundle.runtime}.${shortDigest(home)}.json`);
}
