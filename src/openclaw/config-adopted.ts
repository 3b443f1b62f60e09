// Turns the config of a stock OpenClaw into one for a repository, which holds no secret.
import { parseEnv } from "node:util";
import { isObject, parseJson } from "../support/json.ts";
import { Secret } from "../support/secret.ts";
import { withoutOwnedSettings } from "./config-owned.ts";
import { referencedName, variablesIn } from "./config-secrets.ts";
import { classifyText } from "./credentials.ts";
import { QUIET } from "./findings.ts";
import { type JsonObject, leaves, mapStrings, valueAt } from "./json.ts";

/** The host, or Creel, decides these. */
const MACHINE_VARIABLE =
  /^((OPENCLAW|CLAWDBOT)_(?!TWITCH_)|CREEL_|NODE_|LD_|DYLD_|XDG_|(PATH|HOME|TMPDIR|USER|SHELL)$)/;
const NAME = /^[A-Z_][A-Z0-9_]*$/;
/** Parts of a setting's path that say nothing about whose secret it is. */
const GENERIC_KEY = /^(channels|models|providers|plugins|skills|entries|config|accounts|mcp|servers|env|headers|\d+)$/;
/** Variables and headers have names of people's own choosing, so more of them count as secrets. */
const SECRET_VARIABLE = /(^|\.)(env|env\.vars|headers)\.[^.]*(key|pass|auth|token|secret|credential|dsn)[^.]*$/i;
const TOKEN_FILE = /^channels\.(telegram|zalo)(\.accounts\.[^.]+)?\.tokenFile$/;

export interface AdoptedConfig {
  config: JsonObject;
  /** By name. One that the config uses, and whose value was in none of the source's files, is undefined. */
  secrets: Map<string, Secret | undefined>;
  warnings: string[];
}

/** `read` gives the text of a file that the config names. */
export async function adoptConfig(
  own: JsonObject,
  envFiles: readonly string[],
  read: (path: string) => Promise<string | undefined>,
): Promise<AdoptedConfig> {
  const { wizard: _, ...kept } = withoutOwnedSettings(own, QUIET);
  const secrets: AdoptedConfig["secrets"] = new Map();
  const warnings: string[] = [];
  for (const [name, value] of Object.entries(Object.assign({}, ...envFiles.map((text) => parseEnv(text))))) {
    if (NAME.test(name) && !MACHINE_VARIABLE.test(name) && value) secrets.set(name, new Secret(String(value)));
    else if (value && !name.includes("_GATEWAY_")) warnings.push(`The source's variable ${name} stays behind.`);
  }
  const paths = valueAt(own, "plugins", "load", "paths");
  for (const path of Array.isArray(paths) ? paths : []) {
    warnings.push(
      `The plugin in ${path} is not loaded. Copy it into the repository, and list it under \`openclaw.plugins\`.`,
    );
  }

  /** Gives the reference that takes the value's place. */
  function move(path: string[], value: string): string {
    const words = path
      .filter((key) => !GENERIC_KEY.test(key))
      .join("_")
      .replace(/(?<=[a-z])(?=[A-Z])/g, "_");
    const plain = words.toUpperCase().replace(/[^A-Z0-9]+/g, "_");
    const base = NAME.test(plain) && !MACHINE_VARIABLE.test(plain) ? plain : `SECRET_${plain}`;
    let name = base;
    for (let n = 2; secrets.has(name) && secrets.get(name)?.reveal() !== value; n++) name = `${base}_${n}`;
    secrets.set(name, new Secret(value));
    return `\${${name}}`;
  }

  async function fromFile(reference: unknown): Promise<string | undefined> {
    if (!isObject(reference) || reference.source !== "file" || typeof reference.id !== "string") return undefined;
    const provider = valueAt(own, "secrets", "providers", String(reference.provider));
    const path = valueAt(provider, "path");
    const text = typeof path === "string" && reference.provider !== "creel" ? await read(path) : undefined;
    if (valueAt(provider, "mode") === "singleValue") return text?.trim();
    const keys = reference.id.split("/").slice(1);
    const value = valueAt(parseJson(text), ...keys.map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~")));
    return typeof value === "string" ? value : undefined;
  }

  const providers = new Set<unknown>();
  async function convert(value: unknown, path: string[]): Promise<unknown> {
    if (typeof value === "string") return isSecret(path, value) ? move(path, value) : value;
    if (typeof value !== "object" || value === null) return value;
    const stored = await fromFile(value);
    if (stored) return move(path, stored);
    const name = referencedName(value);
    if (name !== undefined) return `\${${name}}`;
    if (["file", "exec"].includes(String(valueAt(value, "source"))) && valueAt(value, "id")) {
      providers.add(valueAt(value, "provider"));
      warnings.push(`${path.join(".")} comes from a file or program that a host lacks. Declare it under \`secrets\`.`);
    }

    const entries: [string, unknown][] = [];
    for (const [key, child] of Object.entries(value)) {
      const inner = [...path, key];
      const token = TOKEN_FILE.test(inner.join(".")) && (await read(String(child)))?.trim();
      const isVariable = /^env(\.vars)?$/.test(path.join(".")) && NAME.test(key) && !MACHINE_VARIABLE.test(key);
      if (token) entries.push(["botToken", move([...path, "botToken"], token)]);
      else if (!isVariable || typeof child !== "string" || !isSecret(inner, child))
        entries.push([key, await convert(child, inner)]);
      else if (!secrets.has(key)) secrets.set(key, new Secret(child));
    }
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  }

  const config = (await convert(kept, [])) as JsonObject;
  const declared = valueAt(config, "secrets", "providers");
  for (const name of isObject(declared) ? Object.keys(declared) : []) {
    if (isObject(declared) && valueAt(declared, name, "source") === "file" && !providers.has(name))
      delete declared[name];
  }
  for (const key of ["gateway", "secrets", "env"]) dropEmpty(config, key);
  for (const name of usedVariables(config)) {
    const isSet = valueAt(config, "env", "vars", name) ?? valueAt(config, "env", name);
    if (!secrets.has(name) && !MACHINE_VARIABLE.test(name) && isSet === undefined) secrets.set(name, undefined);
  }
  return { config, secrets, warnings };
}

/** Removes the sections that have lost all their settings. */
function dropEmpty(parent: JsonObject, key: string): void {
  const section = parent[key];
  if (!isObject(section)) return;
  for (const inner of Object.keys(section)) dropEmpty(section, inner);
  if (Object.keys(section).length === 0) delete parent[key];
}

function isSecret(path: string[], text: string): boolean {
  if (classifyText(path, text) === "credential") return true;
  return SECRET_VARIABLE.test(path.join(".")) && classifyText(["secret"], text) === "credential" && text.length >= 8;
}

export function usedVariables(config: JsonObject): Set<string> {
  return new Set(leaves(config).flatMap(([, value]) => (typeof value === "string" ? variablesIn(value) : [])));
}

export function renameVariable(config: JsonObject, from: string, to: string): JsonObject {
  return mapStrings(config, (text) => text.replaceAll(`\${${from}}`, () => `\${${to}}`));
}
