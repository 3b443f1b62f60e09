// What an adoption adds to the fleet's repository. It makes new files and adds lines to `.env`, and changes nothing else.
import { execFile } from "node:child_process";
import { appendFile, mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { promisify } from "node:util";
import { credentialsOf } from "../../config/credentials.ts";
import { envLine, parseEnvFile } from "../../config/env-file.ts";
import { isPerInstance, pathFor } from "../../config/layers.ts";
import { shortName } from "../../config/names.ts";
import { kindAt } from "../../config/paths.ts";
import type { Operation } from "../../context/operation.ts";
import type { Instance } from "../../model/instance.ts";
import { type AdoptedConfig, renameVariable, usedVariables } from "../../openclaw/config-adopted.ts";
import { classifyText } from "../../openclaw/credentials.ts";
import { show } from "../../openclaw/findings.ts";
import type { JsonObject } from "../../openclaw/json.ts";
import { hasCode, usageError } from "../../support/errors.ts";
import { redact, type Secret } from "../../support/secret.ts";
import { list } from "../../support/words.ts";

/** The keys of a pool in `fleet.yaml` that put the new files to use. */
export interface PoolSettings {
  openclaw?: { config?: string[]; plugins?: string[] };
  workspace?: string[];
  secrets?: Record<string, { env: string }>;
}

export interface Additions {
  config: { file: string; content: JsonObject };
  /** The file for each persona file's name. */
  persona: Map<string, string>;
  env: { file: string; variables: Map<string, Secret | undefined> };
  settings: PoolSettings;
  warnings: string[];
}

interface Found extends Pick<AdoptedConfig, "config" | "secrets"> {
  persona: Map<string, string>;
  /** The official plugins' packages. */
  plugins: string[];
}

export async function planAdditions(op: Operation, instance: Instance, found: Found): Promise<Additions> {
  const { pool } = instance;
  const dir = dirname(op.config.file);
  const short = shortName(pool, instance.name);
  const { config, env, declarations, warnings } = await planSecrets(op, instance, found);
  const persona = new Map(
    [...found.persona].filter(([name, text]) => {
      const isClean = redact(text) === text && classifyText([], text) !== "credential";
      if (!isClean)
        warnings.push(`${name} seems to hold a secret, so it stays on the instance and out of the repository.`);
      return isClean;
    }),
  );

  /** The instance's own layer if it has room, and otherwise a new layer, with the list that then has to be declared. */
  async function choose(layers: readonly string[], ending: string, contents: Map<string, string>) {
    const own = layers.slice(-1).filter(isPerInstance);
    for (let n = 1 - own.length; ; n++) {
      const layer = own[n] ?? join(dir, `adopted${n > 1 ? `-${n}` : ""}`, `${pool.name}-\${INSTANCE}`, ending);
      const path = pathFor(layer, short);
      const fits = await Promise.all([...contents].map(([name, text]) => isFreeFor(join(path, name), text)));
      if (fits.includes(false)) continue;
      const listed = [...layers, layer].map((each) => written(dir, each));
      return { path, declared: layers.includes(layer) || contents.size === 0 ? undefined : listed };
    }
  }
  const configLayer = await choose(pool.openclaw.config, "openclaw.json", new Map([["", textOf(config)]]));
  const workspace = await choose(pool.workspace, "workspace", persona);
  const plugins = found.plugins
    .filter((name) => !pool.openclaw.plugins.some((spec) => `${spec}@`.startsWith(`${name}@`)))
    .map((name) => `${name}@${pool.openclaw.version}`);
  const openclaw = {
    ...(configLayer.declared && { config: configLayer.declared }),
    ...(plugins.length > 0 && { plugins: [...pool.openclaw.plugins.map((spec) => written(dir, spec)), ...plugins] }),
  };
  return {
    config: { file: configLayer.path, content: config },
    persona: new Map(persona.keys().map((name) => [name, join(workspace.path, name)])),
    env,
    settings: {
      ...(Object.keys(openclaw).length > 0 && { openclaw }),
      ...(workspace.declared && { workspace: workspace.declared }),
      ...(Object.keys(declarations).length > 0 && { secrets: declarations }),
    },
    warnings,
  };
}

/** A variable's name in `.env` starts with the instance's, so that a source can set none that Creel itself reads. */
async function planSecrets(op: Operation, { name: instance, pool }: Instance, found: Found) {
  const file = join(dirname(op.config.file), ".env");
  const text = kindAt(file) === "file" ? await readFile(file, "utf8") : "";
  if (found.secrets.size > 0 && (kindAt(file) === "folder" || text.includes("\0"))) {
    throw usageError(
      "bad_env_file",
      `Secrets cannot be added to ${show({ file })}.`,
      "Make it a UTF-8 file, or move it away.",
    );
  }
  const present = parseEnvFile(text, file).values;
  const current = (await op.secrets.resolve(pool, instance)).values;
  const prefix = `${pool.name}_${shortName(pool, instance)}_`
    .toUpperCase()
    .replaceAll("-", "_")
    .replace(/^(?=\d|CREEL_)/, "_");
  const variables = new Map<string, Secret | undefined>();
  const declarations: Record<string, { env: string }> = {};
  const warnings: string[] = [];
  let { config } = found;

  for (const [name, value] of found.secrets) {
    const isDeclared = Object.hasOwn(pool.secrets, name);
    if (isDeclared && (!value || value.equals(current[name]))) continue;
    const isTaken = (variable: string) =>
      credentialsOf(op.config.provider).includes(variable) ||
      variables.has(variable) ||
      (value && (op.env[variable] || value.reveal()) !== value.reveal());
    let variable = prefix + name;
    for (let n = 2; isTaken(variable); n++) variable = `${prefix}${name}_${n}`;
    if (value ? present[variable] !== value.reveal() : !(variable in present)) variables.set(variable, value);
    if (!value && !op.env[variable])
      warnings.push(`The config uses ${name}, which is in none of the source's files. Set ${variable} in .env.`);

    // A deploy gives an instance new secrets, and never a new value for one that it has.
    const secret = isDeclared ? variable : name;
    if (isDeclared && !usedVariables(config).has(name)) {
      warnings.push(`The fleet has another ${name}, which stays in use. The source's is ${variable} in .env.`);
      continue;
    }
    config = renameVariable(config, name, secret);
    if (!Object.hasOwn(pool.secrets, secret)) declarations[secret] = { env: variable };
  }
  if (variables.size > 0 && (await gitWouldCommit(file)))
    warnings.push("Git does not ignore .env. Add it to .gitignore.");
  if (pool.instances.length > 1 && Object.keys(declarations).length > 0) {
    warnings.push(`Every instance of pool ${pool.name} will be able to read ${list(Object.keys(declarations))}.`);
  }
  return { config, env: { file, variables }, declarations, warnings };
}

/** `read` gives a persona file as the instance has it now, since a migration may have added to it. Gives the files. */
export async function writeAdditions(
  { config, persona, env }: Additions,
  read: (name: string) => Promise<Buffer>,
): Promise<string[]> {
  if (env.variables.size > 0) {
    const lines = [...env.variables].map(([name, value]) => `${envLine(name, value?.reveal() ?? "")}\n`);
    await appendFile(env.file, `${kindAt(env.file) ? "\n" : ""}${lines.join("")}`, { mode: 0o600 });
  }
  const create = async (file: string, content: string | Buffer) => {
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, content, { flag: "wx" }).catch((error) => hasCode(error, "EEXIST") || Promise.reject(error));
  };
  await create(config.file, textOf(config.content));
  for (const [name, file] of persona) await create(file, await read(name));
  return [config.file, ...persona.values(), ...(env.variables.size > 0 ? [env.file] : [])];
}

function textOf(config: JsonObject): string {
  return `${JSON.stringify(config, null, 2)}\n`;
}

async function isFreeFor(file: string, text: string): Promise<boolean> {
  return readFile(file, "utf8").then(
    (present) => present === text,
    (error: NodeJS.ErrnoException) =>
      hasCode(error, "ENOENT", "EISDIR") ? error.code === "ENOENT" : Promise.reject(unwritable(file, error)),
  );
}

function unwritable(file: string, { code }: NodeJS.ErrnoException): Error {
  return usageError("file_unwritable", `${show({ file })} cannot be made (${code}).`, "Check the folders on its path.");
}

/** A path as `fleet.yaml` has it. An npm spec stays as it is. */
function written(dir: string, path: string): string {
  return path.startsWith("/") ? relative(dir, path).replace(/^(?!\.\.\/)/, "./") : path;
}

function gitWouldCommit(file: string): Promise<boolean> {
  return promisify(execFile)("git", ["check-ignore", "--quiet", ".env"], { cwd: dirname(file) }).then(
    () => false,
    ({ code }) => code === 1,
  );
}
