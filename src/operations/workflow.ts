import { existsSync } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { dirname, isAbsolute, join, relative } from "node:path";
import { parseDocument } from "yaml";
import { pathFor } from "../config/layers.ts";
import type { FleetConfig } from "../config/types.ts";
import { usageError } from "../support/errors.ts";
import { packagePath } from "../support/package.ts";

const ACTION = ".github/actions/creel";

/** The top of the git repository that holds this folder. One that is in none is about to become one. */
function repositoryOf(folder: string): string {
  for (let above = folder; ; above = dirname(above)) {
    if (existsSync(join(above, ".git"))) return above;
    if (above === dirname(above)) return folder;
  }
}

/** Creel's own action and deploy workflow, fitted to this fleet, by absolute path. */
export async function workflowFiles(config: FleetConfig): Promise<Record<string, string>> {
  const root = repositoryOf(dirname(config.file));
  // A repository may hold several fleets, and a deploy.yml of its own.
  const name = `.github/workflows/deploy-${config.name}.yml`;
  const paths = [...(await patternsOf(config, root)), `${ACTION}/**`, name];
  const workflow = parseDocument(await readFile(packagePath(".github/workflows/deploy.yml"), "utf8"));
  workflow.set("name", `Deploy ${config.name}`);
  for (const event of ["pull_request", "push"]) workflow.setIn(["on", event, "paths"], workflow.createNode(paths));
  workflow.setIn(["env", "CREEL_FLEET"], within(root, config.file));
  // No default: Creel is on no registry, and whoever took its name there would run with the fleet's credentials.
  workflow.setIn(["env", "CREEL_PACKAGE"], "${{ vars.CREEL_PACKAGE }}");
  const [first, ...others] = config.pools;
  // Creel makes no servers for listed hosts.
  if (first?.hosts.length) workflow.deleteIn(["jobs", "preview"]);
  else if (first && others.length > 0) workflow.setIn(["jobs", "preview", "steps", 1, "with", "pool"], first.name);
  return {
    [join(root, name)]: workflow.toString({ lineWidth: 0, flowCollectionPadding: false }),
    [join(root, ACTION, "action.yml")]: await readFile(packagePath(`${ACTION}/action.yml`), "utf8"),
  };
}

/** What goes into the fleet's releases, and the usual names even if it does not use them yet. */
async function patternsOf({ file, pools }: FleetConfig, root: string): Promise<string[]> {
  const pattern = (path: string) => pathFor(within(root, path).replace(/[*?+[\]!\\]/g, "\\$&"), "*");
  const below = (folder: string) => join(pattern(folder), "**");
  const plugin = async (path: string) => ((await stat(path)).isDirectory() ? below(path) : pattern(path));
  const patterns = await Promise.all(
    pools.flatMap(({ skills, workspace, openclaw }) => [
      ...[...skills, ...workspace].map(below),
      ...openclaw.config.map(pattern),
      ...openclaw.plugins.filter(isAbsolute).map(plugin),
    ]),
  );
  const beside = (name: string) => pattern(join(dirname(file), name));
  const usual = [`${beside("skills")}/**`, `${beside("workspace")}/**`, beside("openclaw.json")];
  return [...new Set([pattern(file), ...usual, ...patterns])];
}

function within(root: string, path: string): string {
  const inside = relative(root, path);
  if (/^\.\.(\/|$)/.test(inside)) {
    const message = `${path} is outside the repository ${root}, so a workflow would not have it.`;
    throw usageError("outside_repository", message, "Move it in, or run `git init` in a folder that holds it too.");
  }
  if (inside.includes("${{")) {
    throw usageError("unusable_path", `GitHub would read \${{ in ${inside} as an expression.`, "Rename it.");
  }
  return inside;
}
