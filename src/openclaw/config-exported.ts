import { isObject } from "../support/json.ts";
import { referencedName } from "./config-secrets.ts";
import { type JsonObject, merge, valueAt } from "./json.ts";

/** Turns a release's config into one that a stock OpenClaw runs. Each secret becomes a variable of its name. */
export function exportConfig(
  shipped: JsonObject,
  { version, plugins }: { version: string; plugins: string[] },
): JsonObject {
  const config: JsonObject = JSON.parse(JSON.stringify(shipped), (_, value: unknown) => {
    const name = valueAt(value, "source") === "file" ? referencedName(value) : undefined;
    return name === undefined ? value : `\${${name}}`;
  });
  const remove = (key: string, ...path: string[]) => {
    const parent = valueAt(config, ...path);
    if (isObject(parent)) delete parent[key];
  };
  remove("creel", "plugins", "entries");
  // Its owner edits the config in place from now on.
  remove("reload", "gateway");

  const allow = valueAt(config, "plugins", "allow");
  const entries = Object.fromEntries(
    plugins.map((id) => [id, { enabled: valueAt(config, "plugins", "entries", id, "enabled") ?? true }]),
  );
  const allowed = Array.isArray(allow) &&
    allow.length > 0 && { allow: [...new Set([...allow, ...plugins])].filter((id) => id !== "creel") };
  return merge(config, { meta: { lastTouchedVersion: version }, plugins: { entries, ...allowed } });
}
