// What an agent has done to the files and skills of its release. None of it is drift: it is the agent's work, and stays.
import type { HostState } from "../host/host.ts";
import { type Manifest, shippedHashes } from "../host/release.ts";
import { forInstance } from "../launcher/layout.ts";
import { list } from "../support/words.ts";
import { type InstanceState, isRunning } from "./instance.ts";

export interface FileEdit {
  path: string;
  change: "modified" | "deleted";
}

export function fileEdits({ current, workspace }: HostState): FileEdit[] {
  return [...(current ? shippedHashes(current.manifest) : [])]
    .filter(([path, hash]) => workspace.hashes[path] !== hash)
    .map(([path]) => ({ path, change: Object.hasOwn(workspace.hashes, path) ? "modified" : "deleted" }));
}

/** The agent's own skills that hide one of this release. */
function hidingSkills({ workspace }: HostState, release: Manifest | undefined): HostState["workspace"]["skills"] {
  return workspace.skills.filter(({ name }) => release?.skills.some((skill) => skill.name === name));
}

export function agentChanges(host: HostState): { editedFiles: string[]; hiddenSkills: string[] } {
  return {
    editedFiles: fileEdits(host).map(({ path }) => path),
    hiddenSkills: [...new Set(hidingSkills(host, host.current?.manifest).map(({ name }) => name))],
  };
}

export function summariseAgentChanges(host: HostState): string | undefined {
  const { editedFiles, hiddenSkills } = agentChanges(host);
  const notes = [
    editedFiles.length > 0 && `has edited ${list(editedFiles, 3)}`,
    hiddenSkills.length > 0 && `uses its own version of the skill ${list(hiddenSkills, 3)}`,
  ].filter((note) => note !== false);
  return notes.length > 0 ? `the agent ${list(notes)}` : undefined;
}

/** Given the release that the instance is to have, it also says which edits that will replace. */
export function agentChangeWarnings(instance: InstanceState, release?: Manifest): string[] {
  if (!isRunning(instance) || !instance.host.current) return [];
  const { name, host } = instance;
  const current = instance.host.current.manifest;
  const next = release ? forInstance(release, name) : current;
  const edits = fileEdits(host).map(({ path }) => path);
  const [had, wanted] = [shippedHashes(current), shippedHashes(next)];
  // An edit that has been pulled into the repository is about to be shipped.
  const open = edits.filter((path) => wanted.has(path) && wanted.get(path) !== host.workspace.hashes[path]);
  const replaced = open.filter((path) => wanted.get(path) !== had.get(path));
  const staying = open.filter((path) => !replaced.includes(path));
  const edited = (paths: string[], fate: string) =>
    paths.length > 0
      ? [`The agent of ${name} has edited ${list(paths)}${fate}. See \`creel workspace diff ${name}\`.`]
      : [];
  return [
    ...edited(replaced, ", which this release replaces; the host keeps a copy"),
    ...edited(staying, ""),
    ...hidingSkills(host, next).map(
      (skill) =>
        `The agent of ${name} has its own skill ${skill.name}, which hides the shipped one. ` +
        `To use the shipped one, rename or remove ${skill.file} on the host.`,
    ),
  ];
}
