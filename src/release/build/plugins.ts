import { stat } from "node:fs/promises";
import { isAbsolute, join } from "node:path";
import { type Findings, show } from "../../openclaw/findings.ts";
import { type JsonObject, parseObject } from "../../openclaw/json.ts";
import { isObject } from "../../support/json.ts";
import { decodeText } from "../../support/text.ts";
import { list } from "../../support/words.ts";
import { type Allowance, bytesOf, type Files, textFile } from "./files.ts";
import { readFolder } from "./folder.ts";
import { npmSpec } from "./plugin-spec.ts";
import { readTarball } from "./tarball.ts";

const MANIFEST = "openclaw.plugin.json";
const PINNED = /.@\d+\.\d+\.\d+([-+][\w.+-]+)?$/;

export interface Plugins {
  /** By path under `plugins/`. */
  files: Files;
  npm: string[];
}

/** An absolute path is a folder or a tarball, which travels in the release. Anything else is an npm spec. */
export async function collectPlugins(specs: string[], allowance: Allowance, findings: Findings): Promise<Plugins> {
  const fetched = specs.filter((spec) => !isAbsolute(spec)).flatMap((spec) => npmSpec(spec, findings) ?? []);
  const npm = [...new Set(fetched)].sort();
  for (const spec of npm.filter((spec) => !PINNED.test(spec))) {
    findings.warnings.push(`The plugin ${spec} is not pinned, so instances may differ. Give it an exact version.`);
  }

  const files: Files = new Map();
  const sources = new Map<string, string>();
  for (const source of new Set(specs.filter(isAbsolute))) {
    const plugin = await readPlugin(source, allowance, findings);
    const name = plugin && (await checkPlugin(plugin, source, findings));
    if (!plugin || !name) continue;
    const twin = sources.get(name);
    if (twin) findings.refuse({ file: source }, `The id "${name}" is also that of ${show({ file: twin })}. Keep one.`);
    sources.set(name, source);
    for (const [path, file] of plugin) files.set(`${name}/${path}`, file);
  }
  return { files, npm };
}

async function readPlugin(source: string, allowance: Allowance, findings: Findings): Promise<Files | undefined> {
  const stats = await stat(source).catch(() => undefined);
  if (stats) return (stats.isFile() ? readTarball : readFolder)(source, allowance, findings);
  findings.refuse({ file: source }, "This plugin does not exist. Correct the path in the fleet file.");
  return undefined;
}

/** Gives the name of the plugin's folder in the release. */
async function checkPlugin(files: Files, source: string, findings: Findings): Promise<string | undefined> {
  async function readJson(name: string): Promise<JsonObject | undefined> {
    const found = files.get(name);
    const file = join(source, name);
    const text = found && (await findings.attempt(async () => decodeText(await bytesOf(found), show({ file }))));
    const json = text === undefined ? undefined : parseObject(text, file, findings);
    // Shipped as strict JSON, which is all that Node and the launcher read.
    if (json) files.set(name, textFile(`${JSON.stringify(json, null, 2)}\n`));
    return json;
  }

  const { name, version, dependencies } = (await readJson("package.json")) ?? {};
  if (typeof name === "string" && name.startsWith("@openclaw/")) {
    const cure = `List it as ${JSON.stringify(`${name}@${version ?? "VERSION"}`)} instead.`;
    findings.warn(
      { file: source },
      `OpenClaw lets an official plugin receive messages only if it came from npm. ${cure}`,
    );
  }
  const needed = isObject(dependencies) ? Object.keys(dependencies) : [];
  const absent = needed.filter((dependency) => !files.has(`node_modules/${dependency}/package.json`));
  if (absent.length > 0) {
    const cure = "Bundle its dependencies, or list the plugin as an npm spec.";
    findings.warn({ file: source }, `The plugin depends on ${list(absent)}, which it does not hold. ${cure}`);
  }

  if (!files.has(MANIFEST)) findings.refuse({ file: source }, `This has no ${MANIFEST}. Name the plugin's top folder.`);
  const manifest = await readJson(MANIFEST);
  if (!manifest) return undefined;
  const place = { file: join(source, MANIFEST) };
  if (!isObject(manifest.configSchema)) {
    findings.refuse(place, 'configSchema is missing. Add one, such as { "type": "object" }.');
  }
  const id = typeof manifest.id === "string" ? manifest.id.trim() : "";
  if (/^@?\w[\w./-]{0,127}$/.test(id)) return id.replace("@", "").replaceAll("/", "-");
  findings.refuse(place, 'id is missing or malformed. Give the plugin one such as "my-plugin".');
  return undefined;
}
