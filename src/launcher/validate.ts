import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { configure, ReleaseProblem, type Site } from "./site.ts";

interface Verdict {
  valid?: boolean;
  issues?: { path?: string; message: string }[];
}

/** What the release's own OpenClaw finds wrong with its config. It sees only an empty state in `scratch`. */
export function validate(site: Site, scratch: string): string[] {
  try {
    return askOpenClaw(site, scratch);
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
  if (status === 0) return [];
  const issues = verdictIn(stdout)?.issues ?? [];
  if (issues.length === 0) throw new Error(`OpenClaw gave no verdict on the config.\n${stdout}${stderr}`);
  return issues.map(({ path, message }) => (path ? `${path}: ${message}` : message));
}

function verdictIn(output: string): Verdict | undefined {
  try {
    return JSON.parse(output.slice(output.search(/^\{/m)));
  } catch {
    return undefined;
  }
}
