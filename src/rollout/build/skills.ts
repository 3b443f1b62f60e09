import { join, posix } from "node:path";
import { type Findings, show } from "../../openclaw/findings.ts";
import { type JsonObject, valueAt } from "../../openclaw/json.ts";
import { parseSkillFile, type SkillFile, unreadSkill } from "../../openclaw/skill-file.ts";
import { decodeText } from "../../support/text.ts";
import { bytesOf, type Files, textFile } from "./files.ts";

const SKILL_FILE = "SKILL.md";
const DEEPEST = 6;
/** OpenClaw's defaults. Past them it drops skills with only a log line. `skills.limits` in its config moves them. */
const LIMITS = { maxSkillFileBytes: 256_000, maxSkillsLoadedPerSource: 200, maxCandidatesPerRoot: 300 };

export interface Skill extends SkillFile {
  /** Relative to the skills folder. */
  folder: string;
}

/** Finds and checks the skills as OpenClaw would load them. Each SKILL.md in `files` is replaced by clean UTF-8. */
export async function lintSkills(root: string, files: Files, config: JsonObject, findings: Findings): Promise<Skill[]> {
  function enforce(limit: keyof typeof LIMITS, found: number, things: string, file: string): void {
    const configured = valueAt(config, "skills", "limits", limit);
    const most = typeof configured === "number" ? configured : LIMITS[limit];
    if (found <= most) return;
    const cure = `Cut it down, or raise skills.limits.${limit} in the OpenClaw config.`;
    findings.refuse({ file }, `This holds ${found} ${things}, and OpenClaw reads up to ${most}. ${cure}`);
  }

  /** `paths` are the files under `folder`, relative to it. */
  function discover(folder: string, paths: string[], depth: number): string[] {
    const file = join(root, folder);
    if (paths.includes(SKILL_FILE)) {
      if (folder !== "" && depth <= DEEPEST) return [folder];
      const why =
        folder === "" ? "would hide every other skill" : `is over ${DEEPEST} folders deep, so it would not load`;
      findings.refuse({ file: join(file, SKILL_FILE) }, `This ${why}. Move it to ${show({ file: root })}/<name>/.`);
      return [];
    }
    const misnamed = paths.find(resemblesSkillFile);
    if (misnamed) {
      findings.refuse(
        { file: join(file, misnamed) },
        `OpenClaw would not find this skill. Rename it to ${SKILL_FILE}.`,
      );
      return [];
    }
    if (folder !== "" && !paths.some((path) => resemblesSkillFile(posix.basename(path)))) {
      const cure = 'Add one, or start the folder\'s name with "_" if it only holds shared files.';
      if (!posix.basename(folder).startsWith("_")) findings.refuse({ file }, `This has no ${SKILL_FILE}. ${cure}`);
      return [];
    }
    const children = subfolders(paths);
    enforce("maxCandidatesPerRoot", children.length, "folders", file);
    return children.flatMap(([name, below]) => {
      const isSecondRoot = folder === "" && name === "skills";
      return discover(posix.join(folder, name), below, isSecondRoot ? 0 : depth + 1);
    });
  }

  const folders = discover("", [...files.keys()], 0);
  enforce("maxSkillsLoadedPerSource", folders.length, "skills", root);
  const skills = new Map<string, Skill>();
  for (const folder of folders.sort()) {
    const file = join(root, folder, SKILL_FILE);
    const source = files.get(`${folder}/${SKILL_FILE}`);
    const text = source && (await findings.attempt(async () => decodeText(await bytesOf(source), show({ file }))));
    if (text === undefined) {
      skills.set(folder, { ...unreadSkill(file), folder });
      continue;
    }
    files.set(`${folder}/${SKILL_FILE}`, textFile(text));
    enforce("maxSkillFileBytes", Buffer.byteLength(text), "bytes", file);
    const skill = parseSkillFile(text, file, findings);
    const twin = skills.get(skill.name);
    if (twin) findings.refuse(skill.nameAt, `The name "${skill.name}" is taken by ${show(twin.nameAt)}. Rename one.`);
    else skills.set(skill.name, { ...skill, folder });
  }
  return [...skills.values()];
}

function resemblesSkillFile(name: string): boolean {
  return /^skill\.(md|markdown|txt)(\.md|\.txt)?$/i.test(name);
}

/** The folders that OpenClaw looks into, each with the paths below it. */
function subfolders(paths: string[]): [string, string[]][] {
  const groups = Map.groupBy(paths, (path) => path.slice(0, Math.max(0, path.indexOf("/"))));
  return [...groups]
    .filter(([name]) => name !== "" && !name.startsWith(".") && name !== "node_modules")
    .map(([name, below]) => [name, below.map((path) => path.slice(name.length + 1))]);
}
