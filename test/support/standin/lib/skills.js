import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { workspaceOf } from "./config.js";
import { stateDir } from "./state.js";

const BUNDLED = { source: "openclaw-bundled", filePath: "bundled/weather/SKILL.md", head: "name: weather" };

export function skillsStatus(config) {
  const workspace = workspaceOf(config);
  const weakestFirst = [
    ...(config.skills?.load?.extraDirs ?? []).flatMap((folder) => find("openclaw-extra", folder)),
    BUNDLED,
    ...find("openclaw-managed", join(stateDir, "skills")),
    ...find("agents-skills-personal", join(homedir(), ".agents/skills")),
    ...find("agents-skills-project", join(workspace, ".agents/skills")),
    ...find("openclaw-workspace", join(workspace, "skills")),
  ].map((skill) => describe(skill, config));
  return [...new Map(weakestFirst.map((skill) => [skill.name, skill])).values()];
}

function find(source, folder, depth = 0) {
  if (depth > 6 || !statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return [];
  const file = join(folder, "SKILL.md");
  if (!existsSync(file)) return readdirSync(folder).flatMap((name) => find(source, join(folder, name), depth + 1));
  const head = /^---\r?\n(.*?)\r?\n---/s.exec(readFileSync(file, "utf8"))?.[1] ?? "";
  if (field(head, "description")) return [{ source, filePath: realpathSync(file), head }];
  console.log(`Skipping invalid skill ${file}`);
  return [];
}

function describe({ source, filePath, head }, config) {
  const name = field(head, "name") ?? filePath.split("/").at(-2);
  const settings = config.skills?.entries?.[name] ?? {};
  const installed = (bin) => process.env.PATH.split(delimiter).some((folder) => existsSync(join(folder, bin)));
  const isSet = (key) =>
    process.env[key] || settings.env?.[key] || (field(head, "primaryEnv") === key && settings.apiKey);
  const [anyBins, os] = [items(head, "anyBins"), items(head, "os")];
  const missing = {
    bins: items(head, "bins").filter((bin) => !installed(bin)),
    anyBins: anyBins.some(installed) ? [] : anyBins,
    env: items(head, "env").filter((key) => !isSet(key)),
    config: items(head, "config").filter((path) => !path.split(".").reduce((value, key) => value?.[key], config)),
    os: os.includes(process.platform) ? [] : os,
  };
  const disabled = settings.enabled === false;
  return {
    name,
    source,
    filePath,
    disabled,
    modelVisible: field(head, "disable-model-invocation") !== "true",
    missing,
    eligible: !disabled && Object.values(missing).flat().length === 0,
  };
}

// These two read the YAML and JSON that tests write, which spares the stand-in a parser.
function field(head, key) {
  return new RegExp(`(?:^|[{,])\\s*"?${key}"?:\\s*["']?([^"',}\\r\\n]+)`, "m").exec(head)?.[1].trim();
}

function items(head, key) {
  const found = new RegExp(`\\b${key}"?:\\s*(\\[[^\\]]*\\]|(?:\\s*- .*)+)`).exec(head)?.[1] ?? "";
  return found.match(/\w[\w.+-]*/g) ?? [];
}
