// What OpenClaw's own archive lacks. It is found by comparing that archive with the state, so that whatever a later
// OpenClaw leaves out is caught too. It takes the form of a tar with no end mark, which goes in front of that archive.
import { execFileSync, spawnSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { LeftOut, PLATFORM, SNAPSHOT_SUFFIX, SUMMARY_FILE, SUMMARY_FORMAT, type Summary } from "./archive-format.ts";
import { copyDatabase } from "./database.ts";
import { writeJson } from "./json.ts";
import type { Site } from "./site.ts";
import { entriesOf, walk } from "./state.ts";

/** Paths in the state, and why each stays out. One with no reason is made anew at each start, so nobody misses it. */
const NOT_KEPT: [RegExp, string?][] = [
  [/^(skills|plugin-skills|cache\/control-ui-assets|sandbox\/skills-workspaces|npm\/projects\/creel-\w+)$/],
  [/^(npm|extensions|git)\/.*\/node_modules\/openclaw$/],
  [/^browser\/[^/]+\/user-data\/Singleton\w+$/],
  [/^(tmp|agents\/[^/]+\/agent\/(.+\/)?\.?tmp)$/, "temporary files and locks"],
  [/^(logs|audit)\/.+/, "logs"],
  [/^(session-)?delivery-queue\/.+/, "replies that wait to be sent, which a restore would send again"],
  [/\.pid$/, "they name processes of this host"],
];

const DATABASE = /\.(sqlite3?|db)$/;
const SIDECAR = /(?<=\.(sqlite3?|db))-(wal|shm|journal)$/;
/** OpenClaw's archive has consistent copies of these, cleared of leases and queues. */
const OPENCLAWS_DATABASE = /^state\/openclaw[\w-]*\.sqlite$|\/openclaw-agent\.sqlite$/;
/** What a new account has in its home, and what only caches. */
const USUAL_IN_HOME = /^\.(bash\w+|creel\.\w+|profile|cache|npm|npmrc|node_repl_history|sudo_as_admin_successful)$/;
const HARMLESS_FOR_TAR = /No such file or directory|file changed as we read it|File (shrank|removed)/;

/** What `openclaw backup create --json` prints. */
export interface Created {
  assets: { kind: string; sourcePath: string; archivePath: string }[];
  skipped?: { kind: string; sourcePath: string }[];
  warnings?: string[];
}

interface Made {
  file: string;
  created: Created;
  startedAt: number;
}

/** Writes the rest to `output`, gzipped, and says what neither part holds. */
export function archiveRest(site: Site, scratch: string, made: Made, output: string): LeftOut {
  const state = join(site.home, "state");
  const root = made.created.assets.find(({ kind }) => kind === "state")?.archivePath;
  if (root === undefined) throw new Error("OpenClaw's archive holds no state.");
  const leftOut = new LeftOut();
  const { missing, databases } = compare(state, root, made, leftOut);

  // Both folders have the archive's layout. The first leads to the live state, and the second holds new files.
  const [live, added] = [join(scratch, "live"), join(scratch, "added")];
  mkdirSync(dirname(join(live, root)), { recursive: true });
  symlinkSync(state, join(live, root));
  const summary: Summary = { format: SUMMARY_FORMAT, platform: PLATFORM };
  writeJson(join(added, root, SUMMARY_FILE), summary);
  for (const path of databases) {
    const copy = join(added, root, path + SNAPSHOT_SUFFIX);
    try {
      copyDatabase(join(state, path), copy);
    } catch (error) {
      if (/disk is full|ENOSPC/.test(String(error))) throw error;
      rmSync(copy, { force: true });
      leftOut.add(`a consistent copy of ${path}`, "it was locked or is no SQLite database, so it was copied as a file");
    }
  }
  copyGlobalSkills(site, join(added, root), leftOut);
  noteOutside(site, made.created, leftOut);

  const files = [...walk(join(added, root))].flatMap(({ path, entry }) => (entry.isDirectory() ? [] : path));
  const sources = Object.entries({ [live]: missing, [added]: files }).flatMap(([folder, paths]) => {
    writeFileSync(`${folder}.list`, paths.map((path) => `${root}/${path}\0`).join(""));
    return ["-C", folder, "-T", `${folder}.list`];
  });
  writeOpenEndedTar(sources, output);
  return leftOut;
}

/** The paths that the archive lacks, and the databases that were in use while it copied them as plain files. */
function compare(state: string, root: string, { file, created, startedAt }: Made, leftOut: LeftOut) {
  const listing = execFileSync("tar", ["-tzf", file, "--quoting-style=literal"], { maxBuffer: Infinity });
  const archived = new Set(listing.toString().split(/\/?\n/));
  const caches = (created.skipped ?? []).filter(({ kind }) => kind === "plugin resource");
  const isKept = (path: string) => {
    const rule = NOT_KEPT.find(([pattern]) => pattern.test(path));
    const isCache = caches.some(({ sourcePath }) => sourcePath === join(state, path));
    const why = isCache ? "a plugin says that it makes these again" : rule?.[1];
    if (why && !archived.has(`${root}/${path}`)) leftOut.add(path, why);
    return !rule && !isCache;
  };

  const missing: string[] = [];
  const databases: string[] = [];
  for (const { path, entry } of walk(state, isKept)) {
    if (SIDECAR.test(path) || !(entry.isFile() || entry.isDirectory() || entry.isSymbolicLink())) continue;
    const place = join(state, path);
    if (!archived.has(`${root}/${path}`)) missing.push(path);
    if (entry.isSymbolicLink() && leadsOutside(state, place)) {
      leftOut.add(`what the link ${path} points to`, "it is outside the state");
    }
    if (!entry.isFile() || !DATABASE.test(path) || OPENCLAWS_DATABASE.test(path)) continue;
    const changed = (statSync(place, { throwIfNoEntry: false })?.mtimeMs ?? 0) >= startedAt;
    if (changed || ["-wal", "-journal"].some((suffix) => existsSync(place + suffix))) databases.push(path);
  }
  return { missing, databases };
}

function leadsOutside(state: string, link: string): boolean {
  try {
    const target = readlinkSync(link);
    return relative(state, target.startsWith("/") ? target : join(dirname(link), target)).startsWith("..");
  } catch {
    return false;
  }
}

/** `skills install --global` writes through the state's link into the release, which a restore does not bring. */
function copyGlobalSkills({ home, release, bundle }: Site, added: string, leftOut: LeftOut): void {
  const folder = join(release, bundle.skillsFolder);
  const shipped = Object.keys(bundle.files);
  for (const name of existsSync(folder) ? readdirSync(folder) : []) {
    const isShipped = shipped.some((path) => path.startsWith(`${bundle.skillsFolder}/${name}/`));
    if (isShipped || !existsSync(join(folder, name, "SKILL.md"))) continue;
    const workspace = existsSync(join(home, "workspace")) ? readlinkSync(join(home, "workspace")) : "state/workspace";
    const path = join(relative("state", workspace), ".agents/skills", name);
    if (existsSync(join(home, "state", path))) leftOut.add(`skills/${name}`, "a skill in the workspace hides it");
    else cpSync(join(folder, name), join(added, path), { recursive: true, verbatimSymlinks: true });
  }
}

function noteOutside({ home }: Site, { warnings = [] }: Created, leftOut: LeftOut): void {
  const account = process.env.HOME ?? home;
  for (const name of account !== home && existsSync(account) ? readdirSync(account) : []) {
    if (USUAL_IN_HOME.test(name) || `${home}/`.startsWith(`${account}/${name}/`)) continue;
    if (name === ".ssh" && entriesOf(join(account, name)).every((file) => file.includes("/authorized_keys"))) continue;
    leftOut.add(`~/${name}`, "the rest of the user's home is outside the state, and only a snapshot holds it");
  }
  for (const warning of warnings.filter((text) => !text.includes("as opaque bytes"))) {
    const [, why = "OpenClaw warned", what = warning] = /^(.+?): (\/.+)$/.exec(warning) ?? [];
    leftOut.add(what.replace(`${home}/state/`, ""), why);
  }
}

/** A file that goes while it is read is no failure, and one that cannot be read is. */
function writeOpenEndedTar(sources: string[], output: string): void {
  const options = ["-b1", "--null", "--no-recursion", "--hard-dereference", "--ignore-failed-read"];
  const script =
    'out=$1; shift; { tar -cf - "$@" || [ $? = 1 ] || echo "tar failed." >&2; } | head -c -1024 | gzip > "$out"';
  const env = { ...process.env, LC_ALL: "C" };
  const { status, stderr } = spawnSync("sh", ["-c", script, "sh", output, ...options, ...sources], {
    env,
    encoding: "utf8",
  });
  const problems = stderr.split("\n").filter((line) => line !== "" && !HARMLESS_FOR_TAR.test(line));
  if (status !== 0 || problems.length > 0) throw new Error(`The state could not be archived.\n${problems.join("\n")}`);
}
