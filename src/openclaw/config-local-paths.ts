import { posix } from "node:path";
import { isDataSetting, REMOTE_SETTING, STATE } from "./config-state.ts";
import type { Report } from "./findings.ts";
import { type JsonObject, leaves } from "./json.ts";

/** What a host has, apart from a stock system. */
export interface Provided {
  /** The pool's own commands, which are trusted to make any path that they mention. */
  setup: readonly string[];
  /** The folders of the state that the release puts files in. */
  shipped: readonly string[];
}

/** Text that is a file's path under any key. Other absolute paths are as likely to be a URL's, or a chat command. */
const PATH_SHAPE =
  /^(\.\.?[/\\]|~[/\\]|\$\{?HOME\}?\/|[A-Za-z]:[/\\]|\/(Applications|Library|Users|Volumes|data|etc|home|media|mnt|nix|opt|path|root|snap|srv|usr|var)\/)/;
/** Keys whose value is a file's path, however it is written. */
const PATH_KEY =
  /([a-z](Dirs?|File)|\.cwd|(executable|cli|db|cert|certificate|key|extension|workflow)Path|^secrets\.providers\.[^.]+\.path)$/;
const PROGRAM_KEY = /\.(command|args)$/;
const SCRIPT = /^[\w./-]+\.([cm]?[jt]s|py|rb|sh)$/;
const URL_KEY = /(^hooks(\..+)?\.path|(webhook|base|callback|stream)Path|\.(webhook|serve|tailscale)\.path)$/;
/** Rules about paths, and text for people or models. */
const NO_FILE_KEY = /(\.id|pattern|allowlist|allow|deny|trustedDirs|Roots|Targets|prompt|message|template|text)$/i;
/** OpenClaw creates these itself. */
const OUTPUT_KEY =
  /(^logging\.file|(workspace|worktree)Root|userDataDir|(db|prefs|store)Path|(cache|state|data|output|transcript)Dir|\.(store|vault)\.path)$/i;
const ON_EVERY_HOST =
  /^(\/tmp|\/dev|\/bin|\/usr\/bin\/(env|sh|bash|curl|python3)|\/etc\/ssl\/certs\/ca-certificates\.crt)(\/|$)/;

const CURES: [RegExp, string][] = [
  [/^skills\.load\.extraDirs$/, "List the folder under `skills` in the fleet file instead."],
  [
    /(token|secret|password|serviceAccount)File$|^secrets\.providers\.[^.]+\.path$/i,
    "Declare its content under `secrets` in the fleet file instead.",
  ],
  [/\.extraPaths(\.path)?$/, "Ship the files with the fleet file's `workspace` instead."],
];
const CURE = `Make it with the pool's \`setup\`, or ship it with \`workspace\` and name it as ${STATE}/workspace/….`;

/** Warns of each path in the config that nothing puts on a host. */
export function warnOfLocalPaths(config: JsonObject, provided: Provided, report: Report): void {
  for (const [path, value] of leaves(config)) {
    const key = path.filter((step, index) => index < 3 || !/^\d+$/.test(step)).join(".");
    if (typeof value !== "string" || !namesFile(key, value) || existsOnHost(key, value, provided)) continue;
    const cure = CURES.find(([pattern]) => pattern.test(key))?.[1] ?? CURE;
    report.warn(path, `${path.join(".")} names ${value}, which is not shipped and will not exist on a host. ${cure}`);
  }
}

function namesFile(key: string, text: string): boolean {
  if (text.trim() === "" || text.includes("\n") || /^([a-z][\w+]*:\/\/|\$\{(?!HOME\}))/.test(text)) return false;
  if (isDataSetting(key) || REMOTE_SETTING.test(key) || URL_KEY.test(key)) return false;
  if (NO_FILE_KEY.test(key) && key !== "messages.usageTemplate") return false;
  if (PATH_SHAPE.test(text)) return true;
  if (PROGRAM_KEY.test(key)) return SCRIPT.test(text) || (key.endsWith(".command") && /^\/.+\//.test(text));
  // A bare program name is looked up in the PATH.
  return PATH_KEY.test(key) && (text.includes("/") || !/(executable|cli)Path$/.test(key));
}

function existsOnHost(key: string, text: string, { setup, shipped }: Provided): boolean {
  if (ON_EVERY_HOST.test(text)) return true;
  if (text.startsWith("~/") && OUTPUT_KEY.test(key)) return true;
  if (text.startsWith(STATE)) {
    // The state has these folders from the start, even when the release puts nothing in them.
    const isFolder = /^~\/\.openclaw(\/(skills|workspace))?\/?$/.test(text);
    return isFolder || shipped.some((folder) => text.startsWith(`${STATE}/${folder}/`));
  }
  if (!/^[/~$]/.test(text)) return false;
  const words = setup.flatMap((command) => command.split(/[\s"'=<>|;&]+/));
  const isAbove = (word: string) => /^\/.+\/./.test(word) && text.startsWith(`${word.replace(/\/$/, "")}/`);
  return words.some((word) => posix.basename(word) === posix.basename(text) || isAbove(word));
}
