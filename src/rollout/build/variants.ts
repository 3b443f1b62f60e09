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
  /** Each folder is relative to the release's `skills/`. */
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

/** Merges a pool's layers. A shared file is in the release once, and an instance's own are under `instances/<name>/`. */
export async function readVariants(pool: Pool, allowance: Allowance, findings: Findings): Promise<Variants> {
  const files: Files = new Map();
  const skillLayers = new Map<string, SkillLayer>();
  const workspaceLayers = new Map<string, WorkspaceFile[]>();

  async function skillsOf(layers: Layer[], config: JsonObject, ownFolder: string): Promise<Skill[]> {
    const merged = new Map<string, Skill>();
    for (const { path, own } of layers) {
      const layer = skillLayers.get(path) ?? (await readSkills(path, config, allowance, findings));
      skillLayers.set(path, layer);
      const root = own ? `${ownFolder}/skills` : "skills";
      // An instance's variant finds the shared layers in the release already, and must leave them as they are.
      const ships = own || ownFolder === "";
      for (const skill of layer.skills) {
        const folder = posix.relative("skills", `${root}/${skill.folder}`);
        const earlier = merged.get(skill.name);
        const neighbour = merged.values().find((other) => other !== earlier && overlap(other.folder, folder));
        if (neighbour) {
          const problem = `This skill's folder has the name of that of ${show(neighbour.nameAt)}. Rename one.`;
          findings.refuse({ file: skill.nameAt.file }, problem);
        }
        const replaced = posix.join("skills", earlier?.folder ?? "", "/");
        if (ships && earlier && replaced.startsWith(`${root}/`)) {
          findings.warn({ file: skill.nameAt.file }, `This replaces ${show({ file: earlier.nameAt.file })}.`);
          for (const file of files.keys()) if (file.startsWith(replaced)) files.delete(file);
        }
        merged.set(skill.name, { ...skill, folder });
      }
      if (ships) for (const [file, source] of layer.files) files.set(`${root}/${file}`, source);
    }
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
    const skills = await skillsOf(layers.skills, config, ownFolder);
    const requiredEnv = new Set(skills.flatMap((skill) => skill.requiredEnv));
    return {
      config: stored,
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

/** Whether two folders are the same, or one holds the other. */
function overlap(a: string, b: string): boolean {
  return `${a}/`.startsWith(`${b}/`) || `${b}/`.startsWith(`${a}/`);
}
