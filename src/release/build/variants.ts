import { posix } from "node:path";
import { isPerInstance, type Layer, layersOf } from "../../config/layers.ts";
import { possibleInstances, shortName } from "../../config/names.ts";
import type { Pool } from "../../config/types.ts";
import { loadOpenClawConfig } from "../../openclaw/config.ts";
import { type Findings, show } from "../../openclaw/findings.ts";
import { GATEWAY_TOKEN } from "../../openclaw/gateway.ts";
import type { JsonObject } from "../../openclaw/json.ts";
import { type Allowance, type Files, textFile } from "./files.ts";
import { readSkills, type Skill, type SkillLayer } from "./skills.ts";
import { checkWorkspace, readWorkspace, type WorkspaceFile } from "./workspace.ts";

/** The config, skills and workspace files that one instance runs. Each string is a path in the release. */
export interface Variant {
  config: string;
  skillsFolder: string;
  skills: Skill[];
  /** By path in the workspace. */
  workspace: Record<string, string>;
  reloadableSecrets: string[];
}

export interface Variants {
  shared: Variant;
  /** By full name, only for instances that have files of their own. */
  instances: Map<string, Variant>;
  files: Files;
}

/** Merges a pool's layers. What only one instance runs is under `instances/<name>/`. */
export async function readVariants(pool: Pool, allowance: Allowance, findings: Findings): Promise<Variants> {
  const files: Files = new Map();
  const skillLayers = new Map<string, SkillLayer>();
  const workspaceLayers = new Map<string, WorkspaceFile[]>();

  async function skillsOf(layers: Layer[], config: JsonObject, root: string): Promise<Skill[]> {
    const merged = new Map<string, Skill>();
    const tree: Files = new Map();
    for (const { path, own } of layers) {
      const layer = skillLayers.get(path) ?? (await readSkills(path, config, allowance, findings));
      skillLayers.set(path, layer);
      // The skills of one layer never overlap.
      const overlapping = overlapsAmong([...merged.values()]);
      const replaced = new Set<string>();
      for (const skill of layer.skills) {
        const place = { file: skill.nameAt.file };
        const earlier = merged.get(skill.name);
        const neighbour = overlapping(skill).find((other) => other !== earlier && merged.get(other.name) === other);
        if (neighbour) {
          findings.refuse(place, `This skill's folder has the name of that of ${show(neighbour.nameAt)}. Rename one.`);
        }
        if (earlier && !own) findings.warn(place, `This replaces ${show({ file: earlier.nameAt.file })}.`);
        if (earlier) replaced.add(earlier.folder);
        merged.set(skill.name, skill);
      }
      for (const file of tree.keys()) if (foldersAbove(file).some((folder) => replaced.has(folder))) tree.delete(file);
      for (const [file, source] of layer.files) tree.set(file, source);
    }
    for (const [file, source] of tree) files.set(`${root}/${file}`, source);
    return [...merged.values()];
  }

  async function workspaceOf(layers: Layer[], config: JsonObject, ownFolder: string): Promise<Variant["workspace"]> {
    const merged = new Map<string, WorkspaceFile & { stored: string }>();
    for (const layer of layers) {
      const found = workspaceLayers.get(layer.path) ?? (await readWorkspace(layer.path, allowance, findings));
      workspaceLayers.set(layer.path, found);
      const root = layer.own ? `${ownFolder}/workspace` : "workspace";
      for (const file of found) merged.set(file.path, { ...file, stored: `${root}/${file.path}` });
    }
    const shipped = [...merged.values()];
    checkWorkspace(shipped, config, findings);
    for (const { stored, source } of shipped) files.set(stored, source);
    return Object.fromEntries(shipped.map(({ path, stored }) => [path, stored]));
  }

  async function variantOf(layers: ReturnType<typeof layersFor>, ownFolder: string): Promise<Variant> {
    const configFiles = layers.config.map(({ path }) => path);
    const shipped = (["skills", "workspace"] as const).filter((folder) => pool[folder].length > 0);
    const provided = { setup: pool.setup, shipped };
    const { config, fileOnly } = await loadOpenClawConfig(configFiles, Object.keys(pool.secrets), findings, provided);
    const stored = posix.join(hasOwn(layers.config) ? ownFolder : "", "openclaw.json");
    files.set(stored, textFile(`${JSON.stringify(config, null, 2)}\n`));
    // OpenClaw reads skills from one folder and follows no link out of it, so that folder holds the shared ones too.
    const skillsFolder = posix.join(hasOwn(layers.skills) ? ownFolder : "", "skills");
    const skills = await skillsOf(layers.skills, config, skillsFolder);
    const requiredEnv = new Set(skills.flatMap((skill) => skill.requiredEnv));
    return {
      config: stored,
      skillsFolder,
      skills,
      workspace: await workspaceOf(layers.workspace, config, ownFolder),
      reloadableSecrets: fileOnly.filter((name) => name === GATEWAY_TOKEN || !requiredEnv.has(name)),
    };
  }

  const shared = await variantOf(layersFor(pool), "");
  const instances = new Map<string, Variant>();
  const varies = [pool.openclaw.config, pool.skills, pool.workspace].flat().some(isPerInstance);
  for (const instance of varies ? possibleInstances(pool) : []) {
    const layers = layersFor(pool, shortName(pool, instance));
    if (Object.values(layers).some(hasOwn)) instances.set(instance, await variantOf(layers, `instances/${instance}`));
  }
  return { shared, instances, files };
}

function layersFor({ openclaw, skills, workspace }: Pool, short?: string) {
  return {
    config: layersOf(openclaw.config, short),
    skills: layersOf(skills, short),
    workspace: layersOf(workspace, short),
  };
}

function hasOwn(layers: readonly Layer[]): boolean {
  return layers.some(({ own }) => own);
}

/** Gives a search for those of `skills` whose folder is that of a given skill, holds it or lies within it. */
function overlapsAmong(skills: Skill[]): (skill: Skill) => Skill[] {
  const at = Map.groupBy(skills, ({ folder }) => folder);
  const pairs = skills.flatMap((skill) => foldersAbove(skill.folder).map((above) => ({ above, skill })));
  const within = Map.groupBy(pairs, ({ above }) => above);
  return ({ folder }) => [
    ...[...foldersAbove(folder), folder].flatMap((each) => at.get(each) ?? []),
    ...(within.get(folder) ?? []).map(({ skill }) => skill),
  ];
}

/** `a` and `a/b` for `a/b/c`. */
function foldersAbove(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}
