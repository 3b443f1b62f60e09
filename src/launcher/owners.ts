// The owners that were approved on this instance. They rest in the state, so that backups hold them.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { at, type Config, merge, readJson, writeJson } from "./json.ts";

const FILE = "creel-owners.json";
const FORMAT = 1;

/** Adds the approved owners to those that the config declares. */
export function withOwners(config: Config, state: string): Config {
  const approved = readOwners(state);
  if (approved.length === 0) return config;
  const declared = at(config, "commands", "ownerAllowFrom");
  const ownerAllowFrom = [...new Set([...(Array.isArray(declared) ? declared : []), ...approved])];
  return merge(config, { commands: { ownerAllowFrom } });
}

export function addOwners(state: string, owners: readonly string[]): void {
  writeJson(join(state, FILE), { format: FORMAT, owners: [...new Set([...readOwners(state), ...owners])] });
}

/** Until the gateway restarts, its config lacks the first owner, and OpenClaw takes each new sender for the first. */
export function addFirstOwner(state: string, owner: string): boolean {
  if (readOwners(state).length > 0) return false;
  addOwners(state, [owner]);
  return true;
}

function readOwners(state: string): string[] {
  const file = join(state, FILE);
  if (!existsSync(file)) return [];
  const stored = readJson(file);
  const [format, owners] = [at(stored, "format"), at(stored, "owners")];
  if (Number(format) > FORMAT) {
    throw new Error(`${file} has format ${format}, and this release reads up to ${FORMAT}. Deploy with a later Creel.`);
  }
  if (Array.isArray(owners) && owners.every((owner) => typeof owner === "string")) return owners;
  throw new Error(`${file} holds no list of owners. Delete it, and approve the owners again.`);
}
