import { isPerInstance, pathFor } from "../../config/layers.ts";
import { possibleInstances, shortName } from "../../config/names.ts";
import type { Pool } from "../../config/types.ts";
import { type Manifest, type ManifestVariant, RELEASE_FORMAT, type Release, releaseFrom } from "../../host/release.ts";
import { Findings } from "../../openclaw/findings.ts";
import { PLUGIN_ID } from "../../plugin/protocol.ts";
import { byKey, shortHash } from "../../support/hash.ts";
import { packagePath } from "../../support/package.ts";
import { closest } from "../../support/suggest.ts";
import { processZone } from "../../support/timezone.ts";
import { Allowance, type Files, measure, streamUnchanged, textFile } from "./files.ts";
import { readFolder } from "./folder.ts";
import { OWN_PLUGIN, OWN_PLUGIN_SKILLS } from "./own-plugin.ts";
import { collectPlugins } from "./plugins.ts";
import type { Skill } from "./skills.ts";
import { readVariants, type Variant } from "./variants.ts";

/** Hosts run it as source, so the package ships this folder beside `dist/`. */
const LAUNCHER = packagePath("src/launcher");

/** Builds the release that a pool's files describe, or fails with every problem in them. It changes nothing. */
export async function buildRelease(pool: Pool): Promise<{ release: Release; warnings: string[] }> {
  const findings = new Findings();
  const allowance = new Allowance();
  const variants = await readVariants(pool, allowance, findings);
  const plugins = await collectPlugins([OWN_PLUGIN, ...pool.openclaw.plugins], allowance, findings);
  const launcher = await readFolder(LAUNCHER, allowance, findings);
  checkSmokeSkills(
    pool,
    [variants.shared, ...variants.instances.values()].flatMap(({ skills }) => skills),
    findings,
  );
  refuseSecretFiles(pool, [variants.files, plugins.files], findings);
  findings.assertNoProblems();

  const sources: Files = new Map([
    ["launcher/package.json", textFile('{ "type": "module" }\n')],
    ...within("launcher", launcher),
    ...within("plugins", plugins.files),
    ...within(`plugins/${PLUGIN_ID}`, OWN_PLUGIN_SKILLS),
    ...variants.files,
  ]);
  const files = await describe(sources);
  const settings = {
    openclaw: pool.openclaw.version,
    npmPlugins: plugins.npm,
    secrets: Object.keys(pool.secrets).sort(),
    ...(pool.timezone && { timezone: processZone(pool.timezone) }),
  };
  const programs = shortHash(Object.entries(files).filter(([path]) => /^(launcher|plugins)\//.test(path)));
  const entryOf = ({ config, skillsFolder, skills, workspace, reloadableSecrets }: Variant): ManifestVariant => ({
    runtime: shortHash({ ...settings, programs, config: files[config], reloadableSecrets }),
    config,
    skillsFolder,
    skills: skills.map(({ name, folder }) => ({ name, folder })),
    workspace,
    reloadableSecrets,
  });
  const instances = [...variants.instances].map(([name, variant]) => [name, entryOf(variant)] as const);
  const content = {
    format: RELEASE_FORMAT,
    ...settings,
    ...entryOf(variants.shared),
    ...(instances.length > 0 && { instances: Object.fromEntries(instances) }),
    smoke: pool.smoke,
    files,
  };
  const manifest: Manifest = { id: shortHash(content), ...content };

  function stream(path: string): AsyncIterable<Buffer> {
    const [source, entry] = [sources.get(path), files[path]];
    if (!source || !entry) throw new Error(`Release ${manifest.id} has no file ${path}.`);
    return streamUnchanged(source, entry.sha256);
  }
  return { release: releaseFrom(manifest, stream), warnings: [...new Set(findings.warnings)] };
}

function checkSmokeSkills(pool: Pool, skills: Skill[], findings: Findings): void {
  const names = skills.map(({ name }) => name);
  for (const check of pool.smoke) {
    if (!("skill" in check) || names.includes(check.skill)) continue;
    const meant = skills.find(({ folder }) => folder === check.skill)?.name ?? closest(check.skill, names);
    const cure = meant ? `Did you mean "${meant}"?` : "Add the skill, or remove the test.";
    const place = { file: pool.skills[0] ?? `pools.${pool.name}.smoke` };
    findings.refuse(place, `The smoke test "skill: ${check.skill}" names no skill in this release. ${cure}`);
  }
}

/** A secret's file has no telling name, so only the fleet file shows what it is. */
function refuseSecretFiles(pool: Pool, shipped: Files[], findings: Findings): void {
  const origins = new Set(shipped.flatMap((files) => [...files.values()].map(({ origin }) => origin)));
  for (const [name, source] of Object.entries(pool.secrets)) {
    if (!("file" in source)) continue;
    const files = isPerInstance(source.file)
      ? possibleInstances(pool).map((instance) => pathFor(source.file, shortName(pool, instance)))
      : [source.file];
    for (const file of files.filter((file) => origins.has(file))) {
      findings.refuse(
        { file },
        `This holds the secret ${name}, and a release must hold none. Move it out of the shipped folders.`,
      );
    }
  }
}

function within(folder: string, files: Files): Files {
  return new Map(files.entries().map(([path, file]) => [`${folder}/${path}`, file]));
}

async function describe(sources: Files): Promise<Manifest["files"]> {
  const files: Manifest["files"] = {};
  for (const [path, source] of [...sources].sort(byKey)) {
    files[path] = { ...(await measure(source)), executable: source.executable };
  }
  return files;
}
