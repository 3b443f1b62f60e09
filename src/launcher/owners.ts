import { existsSync } from "node:fs";
import { join } from "node:path";
import { at, type Config, merge, readJson } from "./json.ts";

/** Adds the owners that were approved on this instance. They rest in the state, so that backups hold them. */
export function withOwners(config: Config, state: string): Config {
  const file = join(state, "creel-owners.json");
  if (!existsSync(file)) return config;
  const declared = at(config, "commands", "ownerAllowFrom");
  const { owners } = readJson<{ owners: string[] }>(file);
  return merge(config, { commands: { ownerAllowFrom: [...(Array.isArray(declared) ? declared : []), ...owners] } });
}
