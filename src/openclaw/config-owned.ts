import { isDeepStrictEqual } from "node:util";
import { isObject } from "../support/json.ts";
import { list } from "../support/words.ts";
import { fileRef, referencedName } from "./config-secrets.ts";
import type { Report } from "./findings.ts";
import { GATEWAY_TOKEN } from "./gateway.ts";
import { type JsonObject, valueAt } from "./json.ts";

interface Owned {
  /** Each key, with the values that ask for nothing other than what Creel does. */
  keys: Record<string, unknown[]>;
  reason: string;
}

/** The config can set a variable in either place. */
const variables = (...names: string[]) =>
  Object.fromEntries(names.flatMap((name) => [`env.${name}`, `env.vars.${name}`]).map((key) => [key, []]));

/** The settings that are Creel's. Keys that share a reason share a warning. */
const OWNED: Owned[] = [
  {
    keys: { "gateway.mode": ["local"], "gateway.remote": [{}] },
    reason: "every instance runs its own gateway",
  },
  {
    keys: {
      "gateway.port": [18789],
      "gateway.bind": ["loopback", "localhost", "127.0.0.1"],
      "gateway.customBindHost": [],
      ...variables("OPENCLAW_GATEWAY_PORT"),
    },
    reason: "Creel chooses where each gateway listens",
  },
  {
    keys: { "gateway.tls": [{}, { enabled: false }] },
    reason: "Creel reaches each gateway through SSH, and TLS ends at the load balancer",
  },
  {
    keys: { "gateway.trustedProxies": [[]] },
    reason: "Creel takes the proxies from the pool's `loadBalancer`",
  },
  {
    keys: {
      "gateway.auth.mode": ["token"],
      "gateway.auth.token": [fileRef(GATEWAY_TOKEN)],
      "gateway.auth.password": [],
      "gateway.auth.trustedProxy": [],
      "gateway.token": [],
      ...variables(GATEWAY_TOKEN, "OPENCLAW_GATEWAY_PASSWORD", "CLAWDBOT_GATEWAY_TOKEN"),
    },
    reason: "Creel issues and rotates each gateway's token",
  },
  {
    keys: { "gateway.tailscale.mode": ["off", "serve"] },
    reason: "Tailscale Funnel needs a password, and each gateway has a token instead",
  },
  {
    keys: { "gateway.http.endpoints.chatCompletions.enabled": [true] },
    reason: "`creel chat` and smoke tests need this endpoint",
  },
  {
    keys: variables("OPENCLAW_STATE_DIR", "OPENCLAW_CONFIG_PATH", "OPENCLAW_HOME", "OPENCLAW_WORKSPACE_DIR"),
    reason: "Creel keeps the state where backups find it",
  },
  {
    keys: { "secrets.providers.creel": [] },
    reason: "that provider is the file in which Creel delivers secrets",
  },
  {
    keys: { "skills.load.watch": [true] },
    reason: "a deploy changes skills without a restart, and only the watcher notices that",
  },
  {
    keys: { "plugins.entries.creel": [{ enabled: true }, { hooks: { allowConversationAccess: true } }] },
    reason: "Creel's plugin measures load and idleness",
  },
  {
    keys: { "plugins.load.paths": [[]], "plugins.installs": [{}] },
    reason: "an instance has only the plugins that the fleet file lists under `openclaw.plugins`",
  },
];

/** Harmless values of these keys are the user's choice, so they stay. */
const SHARED = ["gateway.tailscale.mode"];

/** The config without the settings that are Creel's, so that their values reach no release. */
export function withoutOwnedSettings(own: JsonObject, report: Report): JsonObject {
  const config = structuredClone(own);
  for (const key of scalarParents(config))
    report.refuse(key.split("."), `${key} must be an object. Write it as { … }, or remove it.`);
  for (const { keys, reason } of OWNED) {
    const ignored: string[] = [];
    for (const [key, harmless] of Object.entries(keys)) {
      const value = valueAt(own, ...key.split("."));
      if (value === undefined) continue;
      const meaning = referencedName(value) === GATEWAY_TOKEN ? fileRef(GATEWAY_TOKEN) : value;
      const isHarmless = harmless.some((other) => isDeepStrictEqual(meaning, other));
      if (!isHarmless) ignored.push(key);
      if (!isHarmless || !SHARED.includes(key)) remove(config, key);
      // A token that the config keeps in a variable of its own must go too.
      const variable = key.startsWith("gateway.auth.") && referencedName(value);
      if (variable) for (const holder of Object.keys(variables(variable))) remove(config, holder);
    }
    const [first] = ignored;
    if (first === undefined) continue;
    const names = list(ignored.map((key) => describe(key, own)));
    report.warn(first.split("."), `The release leaves out ${names}: ${reason}. Remove ${ignored[1] ? "them" : "it"}.`);
  }
  return config;
}

/** A list holds paths or addresses, which help the reader. Any other value may be a secret. */
function describe(key: string, config: JsonObject): string {
  const value = valueAt(config, ...key.split("."));
  return Array.isArray(value) ? `${key} (${list(value.map(String))})` : key;
}

/** Such a value would replace the object in which Creel sets a key. */
function scalarParents(config: JsonObject): Set<string> {
  const keys = [...OWNED.flatMap(({ keys }) => Object.keys(keys)), "agents.defaults.workspace"];
  const parents = keys.map((key) => key.split(".")).flatMap((path) => path.map((_, depth) => path.slice(0, depth)));
  const isScalar = (value: unknown) => value !== undefined && !isObject(value);
  return new Set(parents.filter((path) => isScalar(valueAt(config, ...path))).map((path) => path.join(".")));
}

function remove(config: JsonObject, key: string): void {
  const path = key.split(".");
  const parent = valueAt(config, ...path.slice(0, -1));
  if (isObject(parent)) delete parent[path.at(-1) ?? ""];
}
