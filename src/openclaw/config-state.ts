import { posix } from "node:path";
import type { Report } from "./findings.ts";
import { type JsonObject, leaves, mapStrings, valueAt } from "./json.ts";

/** How a release names the instance's state folder. The launcher puts the real one in its place. */
export const STATE = "~/.openclaw";

const HOME =
  /^(~|\$HOME|\$\{(HOME|OPENCLAW_HOME|USERPROFILE)\}|%USERPROFILE%|\/root|(\/mnt\/[a-z]|[A-Za-z]:|\/var)?\/(home|Users)\/[^/]+)(?=\/|$)/;
/** With a profile, or under one of OpenClaw's earlier names. */
const STATE_FOLDER =
  /^(~\/\.(openclaw|clawdbot|moltbot)(-[\w-]+)?|\$OPENCLAW_STATE_DIR|\$\{OPENCLAW_STATE_DIR\})(?=\/|$)/;
/** OpenClaw manages these folders of the state, and `skills` belongs to the release. */
const RESERVED = ["", "dev", "git", "npm", "skills", "tmp", "tools"];
/** Paths in a container or on another machine. */
export const REMOTE_SETTING = /\.sandbox\.(docker\.(?!binds|seccompProfile)|ssh\.workspaceRoot)|\.remote[A-Z]/;

const DEFAULT_WORKSPACE = /^(agents\.defaults|agent)\.workspace$/;
const AGENT = String.raw`(?:agents\.entries|agents\.list|routing\.agents)\.[^.]+`;
/** The settings that say where memory and logins are kept, in today's spelling and earlier ones, with a place for each. */
const DATA_SETTINGS: [RegExp, (owner: string, folder: string) => string][] = [
  [DEFAULT_WORKSPACE, () => "workspace"],
  // Named after the folder and not the agent, so that agents who share one go on sharing it.
  [new RegExp(`^${AGENT}\\.workspace$`), (_, folder) => `workspace-${slug(folder)}`],
  [new RegExp(`^${AGENT}\\.agentDir$`), (id) => `agents/${slug(id)}/agent`],
  [/^(channels\.)?whatsapp\.accounts\.[^.]+\.authDir$/, (id) => `credentials/whatsapp/${slug(id)}`],
  [/^(channels\.)?whatsapp\.authDir$/, () => "credentials/whatsapp/default"],
  [/\.dynamicAgentCreation\.workspaceTemplate$/, () => "workspace-{agentId}"],
  [/\.dynamicAgentCreation\.agentDirTemplate$/, () => "agents/{agentId}/agent"],
  [/^session\.store$/, () => "agents/{agentId}/sessions/sessions.json"],
  [/^cron\.store$/, () => "cron/jobs.json"],
];

export function isDataSetting(key: string): boolean {
  return DATA_SETTINGS.some(([pattern]) => pattern.test(key));
}

/** Points every path in OpenClaw's state folder, and every folder that backups must hold, into the instance's state. */
export function mapIntoState(config: JsonObject, report: Report): JsonObject {
  const places = placeData(config);
  return mapStrings(config, (text, path) => {
    const key = path.join(".");
    const place = places.get(key);
    if (place === undefined) return (!REMOTE_SETTING.test(key) && inState(text)) || text;
    if (place !== inState(tidy(text))) {
      const why = "so that backups hold it. No files are copied there";
      report.warn(path, `${key} is ${text}. Instances use ${place} instead, ${why}. Write that path here.`);
    }
    return place;
  });
}

/** Where each of the config's data settings is to point, by key. Two different folders never go to the same place. */
export function placeData(config: JsonObject): Map<string, string> {
  const settings = [...leaves(config)].flatMap(([path, value]) => {
    const usual = DATA_SETTINGS.find(([pattern]) => pattern.test(path.join(".")))?.[1];
    return usual && typeof value === "string" && value.trim() !== "" ? { path, text: value.trim(), usual } : [];
  });
  // `~` is taken for the one home that the config spells out. Several homes belong to several people.
  const homes = new Set(settings.flatMap(({ text }) => /^\/(home|Users)\/[^/]+/.exec(text)?.[0] ?? []));
  const wishes = settings.map(({ path, text, usual }) => {
    const folder = homes.size > 1 && text.startsWith("/") ? posix.resolve(text) : tidy(text);
    const kept = inState(folder);
    const stays = kept !== undefined && !RESERVED.includes(kept.split("/")[2] ?? "");
    const place = stays ? kept : `${STATE}/${usual(ownerOf(config, path), folder)}`;
    return { key: path.join("."), folder, place };
  });

  const places = new Map<string, string>();
  const priority = ({ key, folder, place }: (typeof wishes)[number]) =>
    folder === place ? 0 : DEFAULT_WORKSPACE.test(key) ? 1 : 2;
  for (const { folder, place } of wishes.toSorted((a, b) => priority(a) - priority(b))) {
    if (places.has(folder)) continue;
    let free = place;
    while (places.values().some((taken) => taken === free)) free += `-${slug(folder)}`;
    places.set(folder, free);
  }
  return new Map(wishes.map(({ key, folder, place }) => [key, places.get(folder) ?? place]));
}

/** The agent or account that a setting belongs to. */
function ownerOf(config: JsonObject, path: string[]): string {
  const key = path.at(-2) ?? "";
  const agents = valueAt(config, "agents", "list");
  const id = path[1] === "list" && Array.isArray(agents) ? valueAt(agents[Number(key)], "id") : key;
  return String(id ?? key).toLowerCase();
}

/** The path in the form that the launcher knows, if it lies in somebody's state folder. */
function inState(text: string): string | undefined {
  const path = fromHome(text);
  return STATE_FOLDER.test(path) ? path.replace(STATE_FOLDER, STATE) : undefined;
}

function fromHome(text: string): string {
  const isWindows = /^([A-Za-z]:|~|%\w+%|\$\{\w+\})\\/.test(text);
  return (isWindows ? text.replaceAll("\\", "/") : text).replace(HOME, "~");
}

/** One spelling for each folder. A state folder outside a home, as in a container, counts as the usual one. */
function tidy(text: string): string {
  const path = fromHome(text.trim()).replace(/^\/.*(?=\/\.openclaw\/)/, "~");
  return posix.normalize(path.replace(/^\$\{?OPENCLAW_STATE_DIR\}?(?=\/|$)/, STATE)).replace(/(?<=.)\/$/, "");
}

function slug(text: string): string {
  return text.match(/[\p{L}\p{N}_]+/gu)?.join("-") ?? "home";
}
