import { existsSync } from "node:fs";
import { basename, join, posix } from "node:path";
import { type Findings, show } from "../../openclaw/findings.ts";
import { type JsonObject, valueAt } from "../../openclaw/json.ts";
import { parseSkillFile, type SkillFile, unreadSkill } from "../../openclaw/skill-file.ts";
import { decodeText } from "../../support/text.ts";
import { list } from "../../support/words.ts";
import { type Allowance, bytesOf, type Files, textFile } from "./files.ts";
import { readFolder } from "./folder.ts";
import { DEEPEST, type Discovery, discoverSkills, isNested, SKILL_FILE } from "./skill-folders.ts";

/** OpenClaw's defaults. Past them it drops skills with only a log line. `skills.limits` in its config moves them. */
const LIMITS = { maxSkillFileBytes: 256_000, maxSkillsLoadedPerSource: 200, maxCandidatesPerRoot: 300 };
/** The most that a text shrinks when it becomes plain UTF-8: UTF-16 with CRLF takes four bytes for a line end. */
const MOST_SHRINKAGE = 4;
const FLEET_FILE = "fleet.yaml";

export interface Skill extends SkillFile {
  /** Relative to the skills folder. */
  folder: string;
}

export interface SkillLayer {
  files: Files;
  skills: Skill[];
}

/** Reads a folder of skills as OpenClaw would load it. Each SKILL.md ships as plain UTF-8. */
export async function readSkills(
  root: string,
  config: JsonObject,
  allowance: Allowance,
  findings: Findings,
): Promise<SkillLayer> {
  const limitOf = (limit: keyof typeof LIMITS) => {
    const configured = valueAt(config, "skills", "limits", limit);
    return typeof configured === "number" ? configured : LIMITS[limit];
  };

  function enforce(limit: keyof typeof LIMITS, found: number, things: string, file: string): void {
    if (found <= limitOf(limit)) return;
    const cure = `Cut it down, or raise skills.limits.${limit} in the OpenClaw config.`;
    findings.refuse({ file }, `This holds ${found} ${things}, and OpenClaw reads up to ${limitOf(limit)}. ${cure}`);
  }

  async function readSkill(folder: string): Promise<{ skill: Skill; text: string | undefined }> {
    const path = posix.join(folder, SKILL_FILE);
    const file = join(root, path);
    const source = files.get(path);
    const fits = source && source.size <= MOST_SHRINKAGE * limitOf("maxSkillFileBytes");
    const text = fits
      ? await findings.attempt(async () => decodeText(await bytesOf(source), show({ file })))
      : undefined;
    enforce("maxSkillFileBytes", fits ? Buffer.byteLength(text ?? "") : (source?.size ?? 0), "bytes", file);
    if (text === undefined) return { skill: { ...unreadSkill(file), folder }, text };
    files.set(path, textFile(text));
    return { skill: { ...parseSkillFile(text, file, findings), folder }, text };
  }

  // OpenClaw follows a symlink to a skill wherever it leads, and skill installers make such links.
  const files = await readFolder(root, allowance, findings, (target) => existsSync(join(target, SKILL_FILE)));
  let found = discoverSkills([...files.keys()]);
  const isOneSkill = files.has(SKILL_FILE) && !found.skills.some(isNested);
  if (files.has(FLEET_FILE)) {
    leaveOutFleet(root, files, isOneSkill ? undefined : found.skills, findings);
    found = { ...found, withoutSkill: [] };
  }
  if (isOneSkill) {
    warnOfInnerSkills(root, found.skills, findings);
    return inOwnFolder((await readSkill("")).skill, files);
  }
  if (files.delete(SKILL_FILE)) {
    findings.warn(
      { file: join(root, SKILL_FILE) },
      "The release leaves this out: OpenClaw loads those in skills/ instead.",
    );
  }
  reportDiscovery(root, found, files, findings);
  for (const [folder, width] of found.widths) enforce("maxCandidatesPerRoot", width, "folders", join(root, folder));
  enforce("maxSkillsLoadedPerSource", found.skills.length, "skills", root);

  const byName = new Map<string, { skill: Skill; text: string | undefined }>();
  for (const folder of found.skills) {
    const { skill, text } = await readSkill(folder);
    const key = text === undefined ? `${folder}/` : skill.name;
    const twin = byName.get(key);
    if (!twin) byName.set(key, { skill, text });
    else if (twin.text !== text) {
      findings.refuse(skill.nameAt, `The name "${skill.name}" is taken by ${show(twin.skill.nameAt)}. Rename one.`);
    } else {
      files.delete(posix.join(folder, SKILL_FILE));
      findings.warn(
        { file: skill.nameAt.file },
        `The release leaves out this copy of ${show({ file: twin.skill.nameAt.file })}.`,
      );
    }
  }
  return { files, skills: [...byName.values()].map(({ skill }) => skill) };
}

/**
 * The fleet's own folder holds configs as they were written, and often keys and backups. Only the folders of `skills`
 * ship from it. Without those the whole folder is one skill, and only the fleet's usual files can be told apart.
 */
function leaveOutFleet(root: string, files: Files, skills: string[] | undefined, findings: Findings): void {
  const belongs = (path: string) =>
    skills
      ? /(^|\/)_[^/]*\//.test(path) || skills.some((folder) => path.startsWith(`${folder}/`))
      : !/^(fleet\.yaml|openclaw\.json5?)$/.test(path);
  const others = [...files.keys()].filter((path) => !belongs(path));
  for (const path of others) files.delete(path);
  const isClear = (top: string) => !files.keys().some((path) => path.startsWith(top));
  const tops = [...new Set(others.map((path) => path.replace(/\/.*/, "/")))];
  const names = tops.flatMap((top) => (isClear(top) ? top : others.filter((path) => path.startsWith(top))));
  const cure = "Keep skills in a folder of their own.";
  findings.warn({ file: root }, `This is the fleet's own folder, so the release leaves out ${list(names)}. ${cure}`);
}

/** A folder that is itself one skill gets a folder in the release, where it hides no other layer's skills. */
function inOwnFolder(skill: Skill, files: Files): SkillLayer {
  // The skill's name, because a checkout's folder may be called anything. One without a name takes its folder's.
  const folder = skill.name.replace(/^\.|^(?=node_modules$)|[\p{Cc}/\\]/gu, "_");
  const moved: Files = new Map(files.entries().map(([path, file]) => [`${folder}/${path}`, file]));
  return { files: moved, skills: [{ ...skill, folder }] };
}

function warnOfInnerSkills(root: string, inner: string[], findings: Findings): void {
  if (inner.length === 0) return;
  const problem = `This makes the folder one skill, so OpenClaw does not load ${list(inner)}.`;
  findings.warn({ file: join(root, SKILL_FILE) }, `${problem} Move it to a folder of its own to load them all.`);
}

function reportDiscovery(root: string, found: Discovery, files: Files, findings: Findings): void {
  const warn = (text: string) => findings.warn({ file: root }, text);
  for (const path of found.misnamed) {
    findings.refuse({ file: join(root, path) }, `OpenClaw would not find this skill. Rename it to ${SKILL_FILE}.`);
  }
  // Repositories keep copies of their skills in hidden folders, for other tools.
  const loaded = new Set(found.skills.map((folder) => basename(folder)));
  const unseen = found.unseen.filter((folder) => !loaded.has(basename(folder)));
  if (unseen.length > 0) {
    const why = `it looks in no hidden folder, and no more than ${DEEPEST} folders deep`;
    warn(`OpenClaw does not load ${list(unseen)}: ${why}. Move each to ${show({ file: root })}/<name>/.`);
  }
  if (found.withoutSkill.length > 0) {
    const cure = 'Add one, or start a folder\'s name with "_" if it only holds shared files.';
    warn(`There is no ${SKILL_FILE} in ${list(found.withoutSkill)}, so OpenClaw loads no skill from there. ${cure}`);
  }
  const isExplained = [found.skills, found.unseen, found.withoutSkill].some((paths) => paths.length > 0);
  if (!isExplained && files.keys().some((path) => !/^(\.|README)/i.test(path))) {
    warn(`This holds no skill. Give each skill a folder with a ${SKILL_FILE} in it.`);
  }
}
