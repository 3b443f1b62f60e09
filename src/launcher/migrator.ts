// migrator.ts DIST REPORT: runs the config migration of OpenClaw's own start on the file in OPENCLAW_CONFIG_PATH.
// It writes the list of changes to REPORT only if the result is valid. No command of OpenClaw does just this:
// `doctor --fix` also drops misspelt keys, and both it and `gateway run` download plugins.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

interface Plan {
  changes: string[];
}

interface Repair {
  planAutomaticConfigRepair(snapshot: unknown): Plan | null;
  commitAutomaticConfigRepair(plan: Plan, snapshot: unknown): Promise<void>;
}

/** The bundler names each file by a hash and shortens its exports, but the functions keep their names. */
async function loadRepair(dist: string): Promise<Repair | undefined> {
  const file = (existsSync(dist) ? readdirSync(dist) : [])
    .filter((name) => /config.*\.m?js$/.test(name))
    .map((name) => join(dist, name))
    .find((path) => readFileSync(path, "utf8").includes("function planAutomaticConfigRepair("));
  if (!file) return undefined;
  const exported: { name: string }[] = Object.values(await import(pathToFileURL(file).href));
  return Object.fromEntries(exported.map((value) => [value.name, value])) as unknown as Repair;
}

const [dist = "", report = ""] = process.argv.slice(2);
const repair = await loadRepair(dist);
if (repair) {
  const { readConfigFileSnapshot } = await import(pathToFileURL(join(dist, "config/config.js")).href);
  const snapshot: unknown = await readConfigFileSnapshot();
  const plan = repair.planAutomaticConfigRepair(snapshot);
  if (plan) {
    await repair.commitAutomaticConfigRepair(plan, snapshot);
    writeFileSync(report, JSON.stringify(plan.changes));
  }
} else {
  console.error("creel: older config keys cannot be migrated with this version of OpenClaw.");
}
// OpenClaw's database workers would keep the process alive.
process.exit(0);
