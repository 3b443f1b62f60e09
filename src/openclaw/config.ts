import { layersOf } from "../config/layers.ts";
import { shortName } from "../config/names.ts";
import type { Pool } from "../config/types.ts";
import { isObject } from "../support/json.ts";
import { readConfigFile } from "./config-file.ts";
import { type Provided, warnOfLocalPaths } from "./config-local-paths.ts";
import { withoutOwnedSettings } from "./config-owned.ts";
import { fileRef, type WiredConfig, wireSecrets } from "./config-secrets.ts";
import { mapIntoState } from "./config-state.ts";
import { Findings, type Report } from "./findings.ts";
import { GATEWAY_TOKEN } from "./gateway.ts";
import { type JsonObject, leaves, merge, valueAt } from "./json.ts";

const DEFAULTS: JsonObject = {
  gateway: {
    mode: "local",
    auth: { mode: "token", token: fileRef(GATEWAY_TOKEN) },
    http: { endpoints: { chatCompletions: { enabled: true } } },
    // A config change is a rollout, with a drain and smoke tests. The gateway must not apply one by itself.
    reload: { mode: "off" },
  },
  update: { checkOnStart: false },
  telemetry: { enabled: false },
  discovery: { mdns: { mode: "off" } },
  models: { catalogRefresh: { enabled: false } },
  skills: { load: { watch: true } },
  // OpenClaw tells a plugin that a turn began only with this grant. Creel's plugin reads no message.
  plugins: { entries: { creel: { hooks: { allowConversationAccess: true } } } },
};

/** These files in order, over Creel's defaults. The result is the same on every host: the launcher adds the rest. */
export async function loadOpenClawConfig(
  files: readonly string[],
  declared: string[],
  findings: Findings,
  provided: Provided = { setup: [], shipped: [] },
): Promise<WiredConfig> {
  const layers: { file: string; own: JsonObject }[] = [];
  for (const file of files) layers.push({ file, own: await readConfigFile(file, findings) });
  const placeOf = (path: string[]) => layers.findLast(({ own }) => sets(own, path)) ?? { file: files.at(-1) ?? "" };
  const report: Report = {
    refuse: (path, text) => findings.refuse(placeOf(path), text),
    warn: (path, text) => findings.warn(placeOf(path), text),
  };

  const written = layers.reduce((config, { own }) => merge(config, own), {});
  const portable = mapIntoState(withoutOwnedSettings(written, report), report);
  refuseInfinities(portable, report);
  warnOfLocalPaths(portable, provided, report);
  return wireSecrets(merge(DEFAULTS, portable), declared, report);
}

/** The config of one instance, or else what all of a pool's share. It throws if the files have a problem. */
export async function readOpenClawConfig(pool: Pool, instance?: string): Promise<JsonObject> {
  const findings = new Findings();
  const files = layersOf(pool.openclaw.config, instance && shortName(pool, instance)).map(({ path }) => path);
  const { config } = await loadOpenClawConfig(files, Object.keys(pool.secrets), findings);
  findings.assertNoProblems();
  return config;
}

/** A list is replaced whole, so the file that sets a list sets all that is in it. */
function sets(value: unknown, [key, ...deeper]: string[]): boolean {
  return key === undefined || !isObject(value) ? value !== undefined : sets(valueAt(value, key), deeper);
}

/** JSON5 has numbers that the release's JSON cannot hold. */
function refuseInfinities(config: JsonObject, report: Report): void {
  for (const [path, value] of leaves(config)) {
    if (typeof value !== "number" || Number.isFinite(value)) continue;
    report.refuse(path, `${path.join(".")} is ${value}, which JSON cannot hold. Write a finite number.`);
  }
}
