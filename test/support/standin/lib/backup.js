import { execFileSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative, resolve } from "node:path";
import { configPath, workspaceOf } from "./config.js";
import { stateDir, VERSION } from "./state.js";

const tar = (...args) => execFileSync("tar", args, { encoding: "utf8", stdio: "pipe" });
const within = (path, folder) => `${path}/`.startsWith(`${folder}/`);
const OMITTED = /^(dev|git|npm|tmp|tools|extensions\/[^/]+\/node_modules|logs\/.*\.log)$|\.(tmp|pid)$/;

export function createBackup({ output = ".", verify = false }) {
  const createdAt = new Date().toISOString();
  const archiveRoot = `${createdAt.replaceAll(":", "-").replace("Z", "+00-00")}-openclaw-backup`;
  const isFolder = output.endsWith("/") || statSync(output, { throwIfNoEntry: false })?.isDirectory();
  const archivePath = resolve(output, isFolder ? `${archiveRoot}.tar.gz` : "");
  if (existsSync(archivePath)) throw new Error(`Refusing to overwrite existing backup archive: ${archivePath}`);

  const workspace = workspaceOf(existsSync(configPath) ? JSON.parse(readFileSync(configPath, "utf8")) : {});
  const assets = [];
  const sources = { state: stateDir, config: configPath, workspace, "managed skill": join(stateDir, "skills") };
  for (const [kind, path] of Object.entries(sources).filter(([, path]) => existsSync(path))) {
    const sourcePath = realpathSync(path);
    if (within(archivePath, sourcePath)) throw new Error(`Backup output must not be inside ${sourcePath}`);
    if (assets.some((asset) => within(sourcePath, asset.sourcePath))) continue;
    assets.push({ kind, sourcePath, archivePath: `${archiveRoot}/payload/posix${sourcePath}` });
  }
  if (assets.length === 0) throw new Error("No local OpenClaw state was found to back up.");

  const stage = mkdtempSync(join(tmpdir(), "openclaw-backup-"));
  try {
    for (const asset of assets) {
      const filter = (path) => !OMITTED.test(relative(stateDir, path));
      cpSync(asset.sourcePath, join(stage, asset.archivePath), { recursive: true, verbatimSymlinks: true, filter });
    }
    const paths = { stateDir, configPath, workspaceDirs: [workspace] };
    const manifest = { schemaVersion: 1, createdAt, archiveRoot, runtimeVersion: VERSION, paths, assets };
    writeFileSync(join(stage, archiveRoot, "manifest.json"), JSON.stringify(manifest, null, 2));
    mkdirSync(dirname(archivePath), { recursive: true });
    tar("-czf", archivePath, "-C", stage, archiveRoot);
  } finally {
    rmSync(stage, { recursive: true, force: true });
  }
  return { createdAt, archiveRoot, archivePath, verified: verify && verifyBackup(archivePath).ok, assets };
}

export function verifyBackup(archive) {
  const archivePath = resolve(archive);
  const [archiveRoot] = tar("-tzf", archivePath).split("/");
  const { createdAt, runtimeVersion, assets } = JSON.parse(tar("-xzOf", archivePath, `${archiveRoot}/manifest.json`));
  return { ok: true, archivePath, archiveRoot, createdAt, runtimeVersion, assetCount: assets.length };
}

export function restoreBackup(archive, target) {
  const targetPath = resolve(target);
  if (within(targetPath, stateDir)) throw new Error("The restore target must be outside the live state directory.");
  const verified = verifyBackup(archive);
  mkdirSync(targetPath, { recursive: true });
  if (readdirSync(targetPath).length > 0) throw new Error(`The restore target must be empty: ${targetPath}`);
  tar("-xzf", verified.archivePath, "-C", targetPath);
  return { ...verified, targetPath, warnings: [] };
}
