import { join } from "node:path";
import { PERSONA_FILES } from "../../launcher/workspace-files.ts";
import { type Findings, show } from "../../openclaw/findings.ts";
import { type JsonObject, valueAt } from "../../openclaw/json.ts";
import { readText } from "../../support/text.ts";
import { list } from "../../support/words.ts";
import { type Allowance, type SourceFile, textFile } from "./files.ts";
import { readFolder } from "./folder.ts";

/** The files that OpenClaw puts in the agent's prompt. */
const PROMPT_FILES = [...PERSONA_FILES, "USER.md", "MEMORY.md", "BOOTSTRAP.md"];
/** In characters. `agents.defaults` in OpenClaw's config moves the first two. */
const LIMITS = { bootstrapMaxChars: 20_000, bootstrapTotalMaxChars: 60_000 };
const LONGEST_USER_FILE = 4000;
const RETIRED: Record<string, string> = {
  "HEARTBEAT.md": "Use `openclaw cron scratch` instead.",
  "TOOLS.md": "Move its text to a Tools section of AGENTS.md.",
};

export interface WorkspaceFile {
  /** In the workspace. */
  path: string;
  /** On this machine. */
  file: string;
  source: SourceFile;
  /** Set for a file that enters the prompt. */
  characters?: number;
}

/** Reads one workspace folder. The files that enter the prompt ship as plain UTF-8, however they were saved. */
export async function readWorkspace(root: string, allowance: Allowance, findings: Findings): Promise<WorkspaceFile[]> {
  const files: WorkspaceFile[] = [];
  for (const [path, source] of await readFolder(root, allowance, findings)) {
    const file = join(root, path);
    const meant = PROMPT_FILES.find((name) =>
      [name, `${name}.txt`].some((each) => each.toLowerCase() === path.toLowerCase()),
    );
    if (meant && meant !== path) findings.warn({ file }, `OpenClaw will not read this file. Rename it to ${meant}.`);
    if (Object.hasOwn(RETIRED, path)) findings.warn({ file }, `OpenClaw no longer reads this file. ${RETIRED[path]}`);
    const text = meant === path ? await findings.attempt(() => readText(show({ file }))) : undefined;
    files.push(
      text === undefined
        ? { path, file, source }
        : { path, file, source: textFile(text), characters: text.trimEnd().length },
    );
  }
  if (files.length === 0) findings.warn({ file: root }, "This workspace folder holds no file to ship.");
  return files;
}

/** Checks the files that one agent gets, once its layers are merged. */
export function checkWorkspace(files: readonly WorkspaceFile[], config: JsonObject, findings: Findings): void {
  const limit = (key: keyof typeof LIMITS) => {
    const configured = valueAt(config, "agents", "defaults", key);
    return typeof configured === "number" ? configured : LIMITS[key];
  };
  const raise = (key: keyof typeof LIMITS) => `, or raise agents.defaults.${key} in the OpenClaw config`;
  const byPath = new Map(files.map((file) => [file.path, file]));
  const prompted = files.filter(({ characters }) => characters !== undefined);

  let total = 0;
  for (const { path, file, characters = 0 } of prompted) {
    const fixed = path === "USER.md" && LONGEST_USER_FILE < limit("bootstrapMaxChars");
    const most = fixed ? LONGEST_USER_FILE : limit("bootstrapMaxChars");
    total += Math.min(characters, most);
    if (characters <= most) continue;
    const cure = `Shorten it${fixed ? "" : raise("bootstrapMaxChars")}.`;
    findings.warn({ file }, `This has ${characters} characters, and OpenClaw puts only ${most} in a prompt. ${cure}`);
  }
  const [longest] = prompted.toSorted((a, b) => (b.characters ?? 0) - (a.characters ?? 0));
  if (longest && total > limit("bootstrapTotalMaxChars")) {
    const sum = `${list(prompted.map(({ path }) => path))} have ${total} characters together`;
    const cure = `Shorten them${raise("bootstrapTotalMaxChars")}.`;
    findings.warn(longest, `${sum}, and OpenClaw puts only ${limit("bootstrapTotalMaxChars")} in a prompt. ${cure}`);
  }

  const ritual = byPath.get("BOOTSTRAP.md");
  if (ritual && PERSONA_FILES.some((path) => byPath.has(path))) {
    findings.warn(ritual, "An agent with a persona skips the first-run ritual, so this file has no effect. Remove it.");
  }
  for (const { path, file } of files) {
    const above = path.split("/").map((_, depth, steps) => byPath.get(steps.slice(0, depth).join("/")));
    const obstacle = above.find(Boolean);
    if (obstacle) findings.refuse({ file }, `This needs a folder where ${show(obstacle)} puts a file. Rename one.`);
  }
}
