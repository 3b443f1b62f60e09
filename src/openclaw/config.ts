import { isDeepStrictEqual } from "node:util";
import { isObject } from "../support/json.ts";
import { readText } from "../support/text.ts";
import { fileRef, referencedName, type WiredConfig, wireSecrets } from "./config-secrets.ts";
import { type Findings, show } from "./findings.ts";
import { GATEWAY_TOKEN } from "./gateway.ts";
import { type JsonObject, parseObject, valueAt } from "./json.ts";

const DEFAULTS: JsonObject = {
  gateway: {
    mode: "local",
    auth: { mode: "token", token: fileRef(GATEWAY_TOKEN) },
    http: { endpoints: { chatCompletions: { enabled: true } } },
    // A config change is a rollout, with a drain and smoke tests. The gateway must not apply one by itself.
    reload: { mode: "off" },
  },
  update: { checkOnStart: false },
  telemetry: { enabled: false },
  discovery: { mdns: { mode: "off" } },
  models: { catalogRefresh: { enabled: false } },
  skills: { load: { watch: true } },
  // OpenClaw tells a plugin that a turn began only with this grant. Creel's plugin reads no message.
  plugins: { entries: { creel: { hooks: { allowConversationAccess: true } } } },
};

const AUTH = "Creel issues and rotates each gateway's token";
const ADDRESS = "Creel chooses where each gateway listens";

/** Keys that are Creel's to set, each with the reason. A user may only repeat the default. */
const RESERVED: Record<string, string> = {
  "gateway.mode": "every instance runs its own gateway",
  "gateway.port": ADDRESS,
  "gateway.bind": ADDRESS,
  "gateway.customBindHost": ADDRESS,
  "gateway.tls": "Creel reaches each gateway through SSH, and TLS ends at the load balancer",
  "gateway.trustedProxies": "Creel sets it from the pool's `loadBalancer`",
  "gateway.auth.mode": AUTH,
  "gateway.auth.token": AUTH,
  "gateway.auth.password": AUTH,
  "gateway.auth.trustedProxy": AUTH,
  "gateway.http.endpoints.chatCompletions.enabled": "`creel chat` and smoke tests need this endpoint",
  "secrets.providers.creel": "that provider is the file in which Creel delivers secrets",
  "agents.defaults.workspace": "Creel keeps the workspace where backups find it",
  "session.store": "Creel keeps conversations where backups find them",
  "skills.load.watch": "a deploy changes skills without a restart, and only the watcher notices that",
  "plugins.entries.creel": "Creel's plugin measures load and idleness",
  "plugins.load.paths": "plugins are listed under `openclaw.plugins` in the fleet file",
};

/** These files in order, over Creel's defaults. The result is the same on every host: the launcher adds the rest. */
export async function loadOpenClawConfig(
  files: readonly string[],
  declared: string[],
  findings: Findings,
): Promise<WiredConfig> {
  const layers: { file: string; own: JsonObject }[] = [];
  for (const file of files) {
    const text = await findings.attempt(() => readText(show({ file })));
    const own = (text === undefined ? undefined : parseObject(text, file, findings)) ?? {};
    for (const problem of [...reservedKeys(own), ...movedMemory(own), ...unportable(own, [])])
      findings.refuse({ file }, problem);
    layers.push({ file, own });
  }
  const merged = layers.reduce((config, { own }) => merge(config, own), DEFAULTS);
  return wireSecrets(merged, declared, (path, problem) => {
    const { file = "" } = layers.findLast(({ own }) => sets(own, path)) ?? layers.at(-1) ?? {};
    findings.refuse({ file }, problem);
  });
}

/** A list is replaced whole, so the file that sets a list sets all that is in it. */
function sets(value: unknown, [key, ...deeper]: string[]): boolean {
  return key === undefined || !isObject(value) ? value !== undefined : sets(valueAt(value, key), deeper);
}

function* reservedKeys(own: JsonObject): Generator<string> {
  for (const [key, reason] of Object.entries(RESERVED)) {
    const path = key.split(".");
    for (let depth = 1; depth < path.length; depth++) {
      const parent = valueAt(own, ...path.slice(0, depth));
      if (parent === undefined || isObject(parent)) continue;
      yield `${path.slice(0, depth).join(".")} must be an object. Write it as { … }, or remove it.`;
    }
    const value = valueAt(own, ...path);
    const meaning = referencedName(value) === GATEWAY_TOKEN ? fileRef(GATEWAY_TOKEN) : value;
    if (value === undefined || isDeepStrictEqual(meaning, valueAt(DEFAULTS, ...path))) continue;
    yield `${key} cannot be set here: ${reason}. Remove it.`;
  }
}

/** A restore brings back the state folder alone, where each agent's folders are unless the config moves them. */
function* movedMemory(own: JsonObject): Generator<string> {
  for (const section of ["entries", "list"]) {
    for (const [id, agent] of Object.entries(valueAt(own, "agents", section) ?? {})) {
      for (const key of ["workspace", "agentDir"].filter((key) => valueAt(agent, key) !== undefined)) {
        yield `agents.${section}.${id}.${key} cannot be set here: Creel keeps each agent's folders where backups find them. Remove it.`;
      }
    }
  }
  for (const [id, account] of Object.entries(valueAt(own, "channels", "whatsapp", "accounts") ?? {})) {
    if (valueAt(account, "authDir") === undefined) continue;
    yield `channels.whatsapp.accounts.${id}.authDir cannot be set here: Creel keeps logins where backups find them. Remove it.`;
  }
}

/** What would not survive the trip to a host as one JSON file. */
function* unportable(value: unknown, path: string[]): Generator<string> {
  if (path.at(-1) === "$include") {
    yield `${path.join(".")} cannot be used: a release holds one config file. Paste the included settings here.`;
  } else if (typeof value === "number" && !Number.isFinite(value)) {
    yield `${path.join(".")} is ${value}, which JSON cannot hold. Write a finite number.`;
  } else if (typeof value === "object" && value !== null) {
    for (const [key, child] of Object.entries(value)) yield* unportable(child, [...path, key]);
  }
}

/** Objects merge key by key. Anything else, lists included, replaces the default. */
function merge(base: JsonObject, over: JsonObject): JsonObject {
  const merged = Object.entries(over).map(([key, value]) => {
    const under = valueAt(base, key);
    return [key, isObject(under) && isObject(value) ? merge(under, value) : value];
  });
  return { ...base, ...Object.fromEntries(merged) };
}
