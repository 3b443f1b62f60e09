import { isObject } from "../support/json.ts";
import { closest } from "../support/suggest.ts";
import { classifyText, namedVariable } from "./credentials.ts";
import type { Report } from "./findings.ts";
import { GATEWAY_TOKEN } from "./gateway.ts";
import { type JsonObject, valueAt } from "./json.ts";
import { acceptsSecretRef } from "./secret-surface.ts";

/** The provider that the launcher defines on each host: a 0600 JSON file, keyed by secret name. */
const PROVIDER = "creel";
/** A doubled `$` is OpenClaw's escape. */
const VARIABLE = /(?<!\$)\$\{([A-Z_][A-Z0-9_]*)\}/g;
const ONLY_A_VARIABLE = /^\$(?:\{([A-Z_][A-Z0-9_]*)\}|([A-Z][A-Z0-9_]*))$/;
/** Set for the gateway on every host. */
const HOST_VARIABLES = ["HOME", "PATH", "OPENCLAW_STATE_DIR"];

export function fileRef(name: string): JsonObject {
  return { source: "file", provider: PROVIDER, id: `/${name}` };
}

/** The variable or secret that a whole value stands for, in any of the ways OpenClaw lets one be written. */
export function referencedName(value: unknown): string | undefined {
  if (typeof value === "string") return ONLY_A_VARIABLE.exec(value)?.slice(1).find(Boolean);
  if (!isObject(value) || typeof value.id !== "string") return undefined;
  if (value.source === "env") return value.id;
  return value.source === "file" && value.provider === PROVIDER ? value.id.replace(/^\//, "") : undefined;
}

export function variablesIn(text: string): string[] {
  return [...text.matchAll(VARIABLE)].flatMap((match) => match[1] ?? []);
}

/** A variable that has no value stays as it is written. */
export function withVariables(text: string, lookUp: (name: string) => string | undefined): string {
  return text.replace(VARIABLE, (written, name: string) => lookUp(name) ?? written);
}

export interface WiredConfig {
  config: JsonObject;
  /** The secrets that the config reads only from the secrets file. */
  fileOnly: string[];
}

/** Points declared secrets at the secrets file wherever OpenClaw allows it, so that they rotate without a restart. */
export function wireSecrets(config: JsonObject, declared: string[], { refuse, warn }: Report): WiredConfig {
  const fromFile = new Set<string>();
  const fromEnv = new Set<string>();
  const inline = (name: string) => valueAt(config, "env", "vars", name) ?? valueAt(config, "env", name);
  const isInline = (name: string) => inline(name) !== undefined;

  function use(names: Set<string>, name: string, path: string[]): void {
    names.add(name);
    const isSet = names === fromEnv ? isInline(name) || HOST_VARIABLES.includes(name) : name === GATEWAY_TOKEN;
    if (isSet || declared.includes(name)) return;
    const meant = closest(name, declared);
    const cure = meant ? `Did you mean ${meant}?` : "Add it under `secrets` in the fleet file.";
    refuse(path, `${path.join(".")} uses \${${name}}, which no secret declares. ${cure}`);
  }

  function wire(value: unknown, path: string[]): unknown {
    const name = referencedName(value);
    if (name !== undefined && acceptsSecretRef(path) && (declared.includes(name) || !isInline(name))) {
      use(fromFile, name, path);
      return fileRef(name);
    }
    if (name !== undefined && isObject(value)) {
      use(value.source === "env" ? fromEnv : fromFile, name, path);
      return value;
    }
    if (Array.isArray(value)) return value.map((item, index) => wire(item, [...path, String(index)]));
    if (isObject(value)) return wireFields(value, path);
    if (typeof value === "string") checkText(value, path);
    return value;
  }

  function wireFields(object: JsonObject, path: string[]): JsonObject {
    return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, wire(value, [...path, key])]));
  }

  /** A variable that the config itself sets hides nothing. */
  function spelledOut(text: string): string {
    const name = referencedName(text);
    const value = name === undefined || declared.includes(name) ? undefined : inline(name);
    return typeof value === "string" ? value : text;
  }

  function checkText(text: string, path: string[]): void {
    for (const name of variablesIn(text)) use(fromEnv, name, path);
    // Some settings take a variable's bare name, and look it up in the environment themselves.
    const name = namedVariable(text) ?? text;
    if (declared.includes(name)) return void fromEnv.add(name);
    const kind = classifyText(path, spelledOut(text));
    const cure = 'under `secrets` in the fleet file, and write "${ITS_NAME}" here.';
    const key = path.join(".");
    if (kind === "credential")
      refuse(path, `${key} holds a credential, and a release must hold none. Declare it ${cure}`);
    if (kind === "placeholder") warn(path, `${key} holds a placeholder. Declare the real value ${cure}`);
  }

  return { config: wireFields(config, []), fileOnly: [...fromFile.difference(fromEnv)].sort() };
}
