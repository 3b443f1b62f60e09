import { join } from "node:path";
import { at, type Config, merge } from "./json.ts";
import type { HostSettings } from "./layout.ts";
import { stampRoots } from "./stamp.ts";

export const GATEWAY_TOKEN = "OPENCLAW_GATEWAY_TOKEN";
const LOG_BYTES = 5 * 2 ** 20;

/** What a release cannot know about the host that it runs on. */
export interface Facts extends HostSettings {
  home: string;
  plugins: { id: string; path: string }[];
  offlineModelUrl: string | undefined;
}

/** Completes a release's `openclaw.json` for one host. */
export function render(config: Config, facts: Facts): Config {
  const { home } = facts;
  const defaults = { logging: { file: join(home, "logs/openclaw.log"), maxFileBytes: LOG_BYTES } };
  const paths = {
    secrets: { providers: { creel: { source: "file", path: join(home, "secrets.json"), mode: "json" } } },
    skills: { load: { extraDirs: extend(at(config, "skills", "load", "extraDirs"), stampRoots(home)) } },
  };
  const layers = [defaults, config, paths, gateway(config, facts), plugins(config, facts), offlineModel(config, facts)];
  return layers.reduce<Config>(merge, {});
}

function gateway(config: Config, { gatewayPort, exposure }: Facts): Config {
  // With a custom address, OpenClaw listens on loopback as well, which is where SSH tunnels arrive.
  const exposed = exposure && exposure.address !== "127.0.0.1";
  return {
    gateway: {
      port: gatewayPort,
      auth: { mode: "token", token: { source: "file", provider: "creel", id: `/${GATEWAY_TOKEN}` } },
      ...(exposed ? { bind: "custom", customBindHost: exposure.address } : { bind: "loopback" }),
      ...(exposed && controlUi(config, gatewayPort, exposure.address)),
      ...(exposure && { trustedProxies: extend(at(config, "gateway", "trustedProxies"), exposure.trustedProxies) }),
    },
  };
}

/** OpenClaw admits these origins by itself, but its audit calls it critical when the config does not name them. */
function controlUi(config: Config, port: number, address: string): Config {
  const own = (key: string) => at(config, "gateway", "controlUi", key);
  if (own("allowedOrigins") !== undefined || own("dangerouslyAllowHostHeaderOriginFallback") === true) return {};
  return { controlUi: { allowedOrigins: ["localhost", "127.0.0.1", address].map((host) => `http://${host}:${port}`) } };
}

function plugins(config: Config, facts: Facts): Config {
  if (facts.plugins.length === 0) return {};
  const ids = facts.plugins.map(({ id }) => id);
  const paths = facts.plugins.map(({ path }) => path);
  const allow = at(config, "plugins", "allow");
  const entry = (id: string) => [id, { enabled: at(config, "plugins", "entries", id, "enabled") ?? true }];
  return {
    plugins: {
      load: { paths: extend(at(config, "plugins", "load", "paths"), paths) },
      entries: Object.fromEntries(ids.map(entry)),
      // No list allows every plugin, so starting one would turn the bundled plugins off.
      ...(Array.isArray(allow) && allow.length > 0 && { allow: extend(allow, ids) }),
    },
  };
}

function offlineModel(config: Config, { offlineModelUrl: baseUrl }: Facts): Config {
  if (!baseUrl || at(config, "agents", "defaults", "model") !== undefined) return {};
  const model = { id: "offline", name: "Creel's offline model", contextWindow: 128_000, maxTokens: 4096 };
  return {
    models: { providers: { sandbox: { baseUrl, api: "openai-completions", apiKey: "unused", models: [model] } } },
    agents: { defaults: { model: { primary: "sandbox/offline" } } },
  };
}

function extend(list: unknown, more: string[]): unknown[] {
  return [...new Set([...(Array.isArray(list) ? list : []), ...more])];
}
