import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { at, type Config, isObject, merge, readJson } from "./json.ts";

/** In the state. It holds the subfolder of the default workspace that the main agent works in, which is mostly none. */
const MARKER = "creel-main-workspace";

/**
 * Puts the config's paths under `~/.openclaw` into the state, and gives the main agent's workspace.
 * With several agents OpenClaw would move that agent to an empty subfolder, so its workspace is always spelled out.
 */
export function placeAgents(shipped: Config, state: string): { config: Config; workspace: string } {
  const config = inState(merge({ agents: { defaults: { workspace: "~/.openclaw/workspace" } } }, shipped), state);
  const main = mainAgent(config);
  const chosen = main?.settings.workspace;
  if (typeof chosen === "string") return { config, workspace: chosen };

  const workspace = join(String(at(config, "agents", "defaults", "workspace")), subfolder(state));
  if (!main) return { config: merge(config, { agents: { defaults: { workspace } } }), workspace };
  main.settings.workspace = workspace;
  return { config, workspace };
}

/** Call it before the config in the state is first replaced, since only that one tells where the agent has worked. */
export function rememberMainWorkspace(state: string): void {
  if (!existsSync(join(state, MARKER))) writeFileSync(join(state, MARKER), subfolder(state));
}

/** A release of format 1 let OpenClaw move the main agent. What it has learned since is in the subfolder, so it stays. */
function subfolder(state: string): string {
  if (existsSync(join(state, MARKER))) return readFileSync(join(state, MARKER), "utf8");
  const launched = join(state, "openclaw.json");
  const config = existsSync(launched) ? readJson<Config>(launched) : {};
  const main = mainAgent(config);
  const moved = main && agentsOf(config).length > 1 && main.settings.workspace === undefined;
  return moved && existsSync(join(state, "workspace", main.id, "AGENTS.md")) ? main.id : "";
}

interface Agent {
  id: string;
  settings: Config;
}

function mainAgent(config: Config): Agent | undefined {
  const agents = agentsOf(config);
  const marked = at(config, "agents", "ownership") !== "explicit" && agents.find(({ settings }) => settings.default);
  return marked || (agents.find(({ id }) => id === "main") ?? agents[0]);
}

/** `agents.list` is the older spelling of `agents.entries`. */
function agentsOf(config: Config): Agent[] {
  const [entries, list] = [at(config, "agents", "entries"), at(config, "agents", "list")];
  const pairs = isObject(entries)
    ? Object.entries(entries)
    : (Array.isArray(list) ? list : []).map((settings) => [at(settings, "id"), settings]);
  return pairs.flatMap(([id, settings]) => (isObject(settings) ? [{ id: String(id).toLowerCase(), settings }] : []));
}

/** Gives a copy. */
function inState(config: Config, state: string): Config {
  return JSON.parse(JSON.stringify(config), (_, value: unknown) =>
    typeof value === "string" ? value.replace(/^~\/\.openclaw(?=\/|$)/, () => state) : value,
  );
}
