import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, realpathSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import {
  type ArchiveManifest,
  PLATFORM,
  SNAPSHOT_SUFFIX,
  SUMMARY_FILE,
  SUMMARY_FORMAT,
  type Summary,
} from "./archive-format.ts";
import { importState } from "./import.ts";
import { readJson } from "./json.ts";
import { installDependencies } from "./plugin-packages.ts";
import type { Site } from "./site.ts";
import { linkSkills, walk } from "./state.ts";

/** Leaves the archive's state in `<scratch>/state`, ready to be moved into the home. Gives warnings. */
export function unpack(site: Site, scratch: string, file: string): string[] {
  const extracted = join(scratch, "extracted");
  mkdirSync(extracted);
  execFileSync("tar", ["-xzf", file, "--no-same-owner", "-C", extracted], { stdio: ["ignore", 2, 2] });
  const [root = ""] = readdirSync(extracted);
  const manifest = readJson<ArchiveManifest>(join(extracted, root, "manifest.json"));
  const asset = manifest.assets.find(({ kind }) => kind === "state");
  if (!asset) throw new Error("The archive holds no OpenClaw state.");
  const state = join(scratch, "state");
  renameSync(inside(extracted, asset.archivePath), state);

  const summary = takeSummary(state);
  preferSnapshots(state);
  const foreign = summary?.platform !== undefined && summary.platform !== PLATFORM;
  const warnings = [...keepOutsideFolders(manifest, extracted, state), ...installDependencies(site, state, foreign)];
  if (foreign && existsSync(join(state, "tools"))) {
    warnings.push(`The programs in state/tools/ were installed for ${summary.platform}, and this host is ${PLATFORM}.`);
  }
  if (summary?.adopted) importState(site, scratch, state, summary.adopted);
  linkSkills(state, site);
  return warnings;
}

/** An agent can write any archive, and its manifest must not make a restore move something else. */
function inside(extracted: string, path: string): string {
  const real = realpathSync(join(extracted, path));
  if (real.startsWith(`${realpathSync(extracted)}/`)) return real;
  throw new Error(`The archive's manifest names ${path}, which is outside the archive.`);
}

function takeSummary(state: string): Summary | undefined {
  const file = join(state, SUMMARY_FILE);
  if (!existsSync(file)) return undefined;
  const summary = readJson<Summary>(file);
  rmSync(file);
  if (summary.format <= SUMMARY_FORMAT) return summary;
  throw new Error(
    `The archive has format ${summary.format}, and this release reads up to ${SUMMARY_FORMAT}. Deploy again.`,
  );
}

export function preferSnapshots(state: string): void {
  for (const { path } of walk(state)) {
    if (!path.endsWith(SNAPSHOT_SUFFIX)) continue;
    const database = join(state, path.slice(0, -SNAPSHOT_SUFFIX.length));
    for (const suffix of ["-wal", "-shm", "-journal"]) rmSync(database + suffix, { force: true });
    renameSync(join(state, path), database);
  }
}

/** A release of format 1 let the config keep a workspace or an agent's folder outside the state. */
function keepOutsideFolders({ assets, paths }: ArchiveManifest, extracted: string, state: string): string[] {
  return assets
    .filter(({ kind }) => ["workspace", "agent", "credentials"].includes(kind))
    .map(({ kind, sourcePath, archivePath }) => {
      const agent = paths?.agentRoots?.find((root) => root.sourcePath === sourcePath)?.agentId;
      const usual = kind === "agent" && /^[\w-]+$/.test(agent ?? "") ? `agents/${agent}/agent` : undefined;
      let place = usual ?? `${kind}-${sourcePath.match(/[\p{L}\p{N}_]+/gu)?.join("-")}`;
      while (existsSync(join(state, place))) place += "-restored";
      mkdirSync(dirname(join(state, place)), { recursive: true });
      renameSync(inside(extracted, archivePath), join(state, place));
      return `The ${kind} folder ${sourcePath} is now ~/.openclaw/${place}. Name it so in the OpenClaw config.`;
    });
}
