// OpenClaw reads persona files only from the agent's own folder, where the agent may edit them. So shipped files are
// copied there, and a ledger of what was shipped tells Creel's copies from the agent's edits.
import { createHash } from "node:crypto";
import {
  chmodSync,
  closeSync,
  copyFileSync,
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readSync,
  renameSync,
  rmSync,
  statSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { readJson, writeJson } from "./json.ts";
import type { Bundle } from "./layout.ts";
import { isSeed, PERSONA_FILES } from "./workspace-files.ts";

const LEDGER_FORMAT = 1;
/** In the state, so that a backup holds the ledger and the copies together with the workspace. */
export const LEDGER_FOLDER = "creel-workspace";

interface Ledger {
  format: number;
  release: string;
  /** The SHA-256 of each file as it was shipped. */
  shipped: Record<string, string>;
  /** Set while files are being written, so that those of an interrupted switch are not taken for edits. */
  writing?: { shipped: Record<string, string>; seeds: boolean };
  /** The agent's versions that were replaced. `release` is the one that it was an edit of, if it was shipped. */
  replaced: Record<string, { copy: string; release?: string }>;
}

export interface Shipment {
  state: string;
  workspace: string;
  /** The release's folder. */
  release: string;
  bundle: Pick<Bundle, "id" | "workspace" | "files">;
}

/** Gives the workspace the release's files, and says which of the agent's versions that replaced. Safe to repeat. */
export function shipWorkspace({ state, workspace, release, bundle }: Shipment): { path: string; copy: string }[] {
  const ledgerFile = join(state, LEDGER_FOLDER, "ledger.json");
  const sources = new Map(Object.entries(bundle.workspace));
  if (sources.size === 0 && !existsSync(ledgerFile)) return [];
  const ledger = readLedger(ledgerFile);
  const seeds = ledger.writing?.seeds ?? (ledger.release === "" && readdirSync(workspace).length === 0);
  const shipped = hashesOf(bundle);

  const copies = join(state, LEDGER_FOLDER, "replaced", new Date().toISOString().replace(/\W/g, ""));
  const kept: { path: string; copy: string }[] = [];
  const writes: (() => void)[] = [];
  const ship = (path: string) => () => {
    const stored = sources.get(path) ?? "";
    put(join(release, stored), join(workspace, path), bundle.files[stored]?.executable ? 0o700 : 0o600);
  };
  const keep = (path: string) => {
    const copy = join(copies, path);
    cpSync(join(workspace, path), copy, { recursive: true, verbatimSymlinks: true });
    kept.push({ path, copy });
    return relative(state, copy);
  };
  const replaced = { ...ledger.replaced };

  // Files that go come first, because a new one may need the place of one of them for a folder.
  const before = { ...ledger.writing?.shipped, ...ledger.shipped };
  const paths = [...Object.keys(before).filter((path) => !(path in shipped)), ...Object.keys(shipped)];
  for (const path of paths) {
    const file = join(workspace, path);
    const [found, wanted, earlier] = [hashOf(file), shipped[path], ledger.replaced[path]];
    const edited = found !== undefined && found !== ledger.shipped[path] && found !== ledger.writing?.shipped[path];
    const returns = earlier && (earlier.release === undefined ? wanted === undefined : earlier.release === bundle.id);
    if (returns && !edited && existsSync(join(state, earlier.copy))) {
      // A rollback leaves the workspace as it was before the deploy, the agent's version included.
      writes.push(() => put(join(state, earlier.copy), file));
      delete replaced[path];
    } else if (wanted === undefined) {
      if (found !== undefined && !edited) writes.push(() => rmSync(file));
    } else if (found !== wanted && !(edited && wanted === ledger.shipped[path])) {
      if (edited) replaced[path] = { copy: keep(path), ...(path in ledger.shipped && { release: ledger.release }) };
      const obstacle = fileAbove(workspace, path);
      if (obstacle !== undefined && existsSync(join(workspace, obstacle))) {
        if (hashOf(join(workspace, obstacle)) !== before[obstacle]) keep(obstacle);
        writes.push(() => fileAbove(workspace, path) && rmSync(join(workspace, obstacle)));
      }
      writes.push(ship(path));
    }
  }
  if (seeds) writes.push(...sources.keys().filter(isSeed).map(ship));
  // OpenClaw takes `memory/` as proof that the agent is set up. It then skips its first-run ritual, and does not
  // mistake a workspace whose persona was rolled back for one that was wiped.
  if (PERSONA_FILES.some((path) => path in shipped)) mkdirSync(join(workspace, "memory"), { recursive: true });

  if (writes.length > 0) {
    writeJson(ledgerFile, { ...ledger, replaced: { ...ledger.replaced, ...replaced }, writing: { shipped, seeds } });
    for (const write of writes) write();
  }
  writeJson(ledgerFile, { format: LEDGER_FORMAT, release: bundle.id, shipped, replaced } satisfies Ledger);
  return kept;
}

/** Makes the files that a state already has count as edits of this release's, which stay until a release changes them. */
export function takeAsEdits(state: string, bundle: Shipment["bundle"]): void {
  if (Object.keys(bundle.workspace).length === 0) return;
  const ledger: Ledger = { format: LEDGER_FORMAT, release: bundle.id, shipped: hashesOf(bundle), replaced: {} };
  writeJson(join(state, LEDGER_FOLDER, "ledger.json"), ledger);
}

function hashesOf({ workspace, files }: Shipment["bundle"]): Ledger["shipped"] {
  const shipped = Object.entries(workspace).filter(([path]) => !isSeed(path));
  return Object.fromEntries(shipped.map(([path, stored]) => [path, files[stored]?.sha256 ?? ""]));
}

/** Without a readable ledger every file counts as the agent's, so nothing is replaced without a copy. */
function readLedger(file: string): Ledger {
  const empty = { format: LEDGER_FORMAT, release: "", shipped: {}, replaced: {} };
  let ledger: Ledger;
  try {
    ledger = { ...empty, ...readJson<Partial<Ledger>>(file) };
  } catch {
    return empty;
  }
  if (ledger.format <= LEDGER_FORMAT) return ledger;
  throw new Error(`${file} has format ${ledger.format}, and this release reads up to ${LEDGER_FORMAT}. Deploy again.`);
}

/** Undefined when nothing is there. A folder or a link has a value that no file has. */
function hashOf(file: string): string | undefined {
  const stats = lstatIfPresent(file);
  if (!stats) return undefined;
  if (!stats.isFile()) return "not a file";
  const [hash, chunk, descriptor] = [createHash("sha256"), Buffer.allocUnsafe(2 ** 20), openSync(file, "r")];
  for (let size = readSync(descriptor, chunk); size > 0; size = readSync(descriptor, chunk)) {
    hash.update(chunk.subarray(0, size));
  }
  closeSync(descriptor);
  return hash.digest("hex");
}

function lstatIfPresent(file: string) {
  try {
    return lstatSync(file);
  } catch {
    return undefined;
  }
}

/** The file, if any, that stands where this path needs a folder. */
function fileAbove(workspace: string, path: string): string | undefined {
  const parent = dirname(path);
  if (parent === ".") return undefined;
  const place = join(workspace, parent);
  if (!existsSync(place)) return fileAbove(workspace, parent);
  return statSync(place).isDirectory() ? undefined : parent;
}

/** A turn that starts meanwhile reads the old file or the new one, never a part. */
function put(source: string, file: string, mode?: number): void {
  const draft = `${file}.creel-draft`;
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  rmSync(draft, { recursive: true, force: true });
  if (mode === undefined) cpSync(source, draft, { recursive: true, verbatimSymlinks: true });
  else {
    copyFileSync(source, draft);
    chmodSync(draft, mode);
  }
  if (lstatIfPresent(file)?.isDirectory() || lstatSync(draft).isDirectory())
    rmSync(file, { recursive: true, force: true });
  renameSync(draft, file);
}
