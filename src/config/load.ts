import { dirname, join, resolve } from "node:path";
import { usageError } from "../support/errors.ts";
import { readText } from "../support/text.ts";
import { buildFleet } from "./build.ts";
import { checkSettings } from "./check.ts";
import { parseEnvFile } from "./env-file.ts";
import { kindAt } from "./paths.ts";
import { invalidConfig, keyOf } from "./problems.ts";
import type { Env, FleetConfig } from "./types.ts";
import { parseYaml } from "./yaml.ts";

export type { FleetSettings } from "./types.ts";

/** Reads a fleet file and the `.env` beside it. Throws one usage error that lists every problem in both. */
export async function loadFleet(file: string, processEnv: Env): Promise<{ config: FleetConfig; env: Env }> {
  if (!kindAt(file)) throw noFleetFile(file);
  const yaml = parseYaml(await readText(file), file);
  const { declared, problems } = checkSettings(yaml.settings, dirname(resolve(file)));
  const { env, problems: envProblems } = await readEnv(dirname(file), processEnv);
  if (!declared || envProblems.length > 0) throw invalidConfig([...yaml.describe(problems), ...envProblems]);
  return { config: buildFleet(declared, resolve(file)), env };
}

/** The process's environment over the `.env` in this folder. */
export async function readEnv(dir: string, processEnv: Env): Promise<{ env: Env; problems: string[] }> {
  // A folder named .env is somebody's Python environment.
  const path = join(dir, ".env");
  const { values, problems } = parseEnvFile(kindAt(path) === "file" ? await readText(path) : "", path);
  // Like every path in the fleet's files, it must not depend on where the command is run.
  const keyFile = values.CREEL_SSH_KEY && resolve(dir, values.CREEL_SSH_KEY.trim());
  const located = keyFile && kindAt(keyFile) === "file" ? { CREEL_SSH_KEY: keyFile } : {};
  const inherited = Object.entries(processEnv).filter(([, value]) => value !== undefined);
  return { env: { ...values, ...located, ...Object.fromEntries(inherited) }, problems };
}

/** For callers that hold `FleetSettings` rather than a file. Paths start from `dir`, which also holds `.creel/`. */
export function parseFleet(settings: unknown, { dir }: { dir: string }): FleetConfig {
  const { declared, problems } = checkSettings(settings, resolve(dir));
  if (!declared) throw invalidConfig(problems.map(({ path, message }) => `${keyOf(path) || "settings"}  ${message}`));
  return buildFleet(declared, resolve(dir, "fleet.yaml"));
}

function noFleetFile(file: string): Error {
  const near = [file.replace(/\.yaml$/, ".yml"), `${file}.txt`].find((other) => kindAt(other) === "file");
  const hint = near
    ? `Rename ${near}, or name it with -f.`
    : "Run `creel init` to write one, or name yours with -f FILE.";
  return usageError("no_fleet_file", `There is no fleet file at ${resolve(file)}.`, hint);
}
