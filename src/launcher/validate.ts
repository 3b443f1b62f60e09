import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { at, readJson } from "./json.ts";
import { migrate } from "./migrate.ts";
import { ReleaseProblem } from "./plugins.ts";
import { configure, type Site } from "./site.ts";
import { type Remark, skippedPlugins } from "./skipped.ts";

interface Verdict {
  issues?: Remark[];
  warnings?: Remark[];
}

/** What the release's own OpenClaw finds wrong with its config. It sees only an empty state in `scratch`. */
export function validate(site: Site, scratch: string): string[] {
  try {
    const problems = askOpenClaw(site, scratch);
    return problems.length > 0 && migrate(site) ? askOpenClaw(site, scratch) : problems;
  } catch (error) {
    if (error instanceof ReleaseProblem) return [error.message];
    throw error;
  }
}

function askOpenClaw(site: Site, scratch: string): string[] {
  const places = { state: scratch, config: join(scratch, "openclaw.json"), plugins: join(site.release, "plugins") };
  const { entry, env } = configure(site, places);
  const args = [entry, "config", "validate", "--json"];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { env, encoding: "utf8" });
  const { issues = [], warnings = [] } = verdictIn(stdout) ?? {};
  if (status !== 0 && issues.length === 0)
    throw new Error(`OpenClaw gave no verdict on the config.\n${stdout}${stderr}`);
  const entries = at(readJson(places.config), "plugins", "entries");
  return [
    ...issues.map(({ path, message }) => (path ? `${path}: ${message}` : message)),
    ...skippedPlugins(warnings)
      .filter(({ id }) => at(entries, id, "enabled"))
      .map(({ id, problem }) => `plugins: ${id}: ${problem}. Pin a version of the plugin that fits this OpenClaw.`),
  ];
}

function verdictIn(output: string): Verdict | undefined {
  try {
    return JSON.parse(output.slice(output.search(/^\{/m)));
  } catch {
    return undefined;
  }
}
