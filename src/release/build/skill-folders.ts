import { posix } from "node:path";

export const SKILL_FILE = "SKILL.md";
export const DEEPEST = 6;

/** What OpenClaw makes of a folder of skills. Every path is relative to that folder. */
export interface Discovery {
  skills: string[];
  /** Files such as `skill.md`, in folders where OpenClaw finds no skill. */
  misnamed: string[];
  /** Folders that stand among skills and hold none. */
  withoutSkill: string[];
  /** Skills in hidden folders, or too deep. */
  unseen: string[];
  /** How many folders each folder holds that OpenClaw would look through. */
  widths: Map<string, number>;
}

/** Follows OpenClaw's search, given the paths of all files. It takes a `SKILL.md` at the top for no skill. */
export function discoverSkills(paths: string[]): Discovery {
  const found: Discovery = { skills: [], misnamed: [], withoutSkill: [], unseen: [], widths: new Map() };

  /** `below` are the files under `folder`, relative to it. */
  function search(folder: string, below: string[], depth: number): void {
    if (folder !== "" && below.includes(SKILL_FILE)) {
      (depth <= DEEPEST ? found.skills : found.unseen).push(folder);
      return;
    }
    const isShared = posix.basename(folder).startsWith("_");
    const misnamed = below.find((path) => path !== SKILL_FILE && resemblesSkillFile(path));
    if (misnamed && !isShared && skillFoldersIn(below).length === 0) found.misnamed.push(posix.join(folder, misnamed));
    else if (folder === "" || below.some((path) => resemblesSkillFile(posix.basename(path))))
      descend(folder, below, depth);
    else if (!isShared) found.withoutSkill.push(folder);
  }

  function descend(folder: string, below: string[], depth: number): void {
    const children = subfolders(below).filter(([name]) => name !== "node_modules");
    found.widths.set(folder, children.filter(([name]) => !name.startsWith(".")).length);
    for (const [name, paths] of children) {
      const child = posix.join(folder, name);
      if (name.startsWith(".")) found.unseen.push(...skillFoldersIn(paths).map((path) => posix.join(child, path)));
      else search(child, paths, child === "skills" ? 0 : depth + 1);
    }
  }

  search("", paths, 0);
  found.skills.sort();
  // A repository keeps its skills in `skills/`, and its other folders are not meant to be skills.
  if (!found.skills.some(isNested)) return found;
  return { ...found, misnamed: found.misnamed.filter(isNested), withoutSkill: found.withoutSkill.filter(isNested) };
}

export function isNested(path: string): boolean {
  return `${path}/`.startsWith("skills/");
}

function skillFoldersIn(paths: string[]): string[] {
  return paths.filter((path) => posix.basename(path) === SKILL_FILE).map((path) => posix.dirname(path));
}

function resemblesSkillFile(name: string): boolean {
  return /^skill\.(md|markdown|txt)(\.md|\.txt)?$/i.test(name);
}

/** Each folder with the paths below it. */
function subfolders(paths: string[]): [string, string[]][] {
  const groups = Map.groupBy(paths, (path) => path.slice(0, Math.max(0, path.indexOf("/"))));
  return [...groups]
    .filter(([name]) => name !== "")
    .map(([name, below]) => [name, below.map((path) => path.slice(name.length + 1))]);
}
