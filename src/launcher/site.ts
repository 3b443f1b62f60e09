import { existsSync, readdirSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { placeAgents } from "./agents.ts";
import { readJson, writeJson } from "./json.ts";
import { type Bundle, forInstance, type HostSettings, openclawFolder, pluginFolder } from "./layout.ts";
import { withOwners } from "./owners.ts";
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

/** A fault of the release itself, which would be the same on any host. */
export class ReleaseProblem extends Error {}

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
export function configure({ home, release, bundle, settings }: Site, places: Places): Invocation {
  const runtimes = process.env.CREEL_RUNTIMES || join(home, "runtimes");
  const entry = join(runtimes, openclawFolder(bundle.openclaw), "node_modules/openclaw/openclaw.mjs");
  if (!existsSync(entry)) throw new Error(`OpenClaw ${bundle.openclaw} is not installed in ${runtimes}.`);

  const bundled = existsSync(places.plugins) ? readdirSync(places.plugins).sort() : [];
  const plugins = [
    ...bundled.map((name) => join(places.plugins, name)),
    ...bundle.npmPlugins.map((spec) => installedPackage(join(runtimes, pluginFolder(spec)))),
  ];
  const config = render(placeAgents(readJson(join(release, bundle.config)), places.state).config, {
    home,
    gatewayPort: Number(process.env.OPENCLAW_GATEWAY_PORT || settings.gatewayPort),
    exposure: settings.exposure,
    plugins: plugins.map((path) => ({ path, id: pluginId(path) })),
    offlineModelUrl: process.env.CREEL_OFFLINE_MODEL_URL,
  });
  writeJson(places.config, withOwners(config, places.state));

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
  // A secret in the environment would outlive its rotation, and a compile cache makes OpenClaw fork.
  for (const name of [GATEWAY_TOKEN, ...bundle.reloadableSecrets, "NODE_COMPILE_CACHE"]) delete env[name];
  return { entry, env };
}

/** npm knows which package a spec names, and has written it down. */
function installedPackage(folder: string): string {
  const { dependencies } = readJson<{ dependencies: object }>(join(folder, "package.json"));
  return join(folder, "node_modules", ...Object.keys(dependencies));
}

function pluginId(folder: string): string {
  const manifest = join(folder, "openclaw.plugin.json");
  if (existsSync(manifest)) return readJson<{ id: string }>(manifest).id;
  throw new ReleaseProblem(`plugins: ${basename(folder)} is not an OpenClaw plugin: it has no openclaw.plugin.json`);
}
