// Makes one state folder, as an instance has it, out of an OpenClaw that may be spread over its machine.
import { readdir, readFile } from "node:fs/promises";
import { posix } from "node:path";
import { placeAgents } from "../../launcher/agents.ts";
import { openDatabase, STATE_DATABASE } from "../../launcher/database.ts";
import { LOCATION_FILE, mover } from "../../launcher/relocate.ts";
import { readConfigFile } from "../../openclaw/config-file.ts";
import { STATE } from "../../openclaw/config-state.ts";
import { Findings, show } from "../../openclaw/findings.ts";
import { type JsonObject, valueAt } from "../../openclaw/json.ts";
import { CreelError, messageOf, usageError } from "../../support/errors.ts";
import type { FileTree } from "../../support/file-tree.ts";
import { byNumbers, list } from "../../support/words.ts";
import type { Source } from "./folder-source.ts";
import { COPY, expand, gatherFolders } from "./gather-folders.ts";

/** What belongs to the source's machine or to an earlier life under Creel, and the files whose secrets move to `.env`. */
const DROPPED =
  /^((openclaw|clawdbot)\.json.*|\.env|gateway\.systemd\.env|tmp|logs|cache|plugin-skills|creel-(location|main-workspace|workspace|archive\.json))$/;
const ENV_FILES = ["gateway.systemd.env", ".env"];

export interface Gathered {
  /** With its paths in `~/.openclaw`, and its secrets still in it. */
  config: JsonObject;
  /** The text of the source's files of variables. */
  envFiles: string[];
  /** The newest version that has used the state, if it says. */
  openclaw: string | undefined;
  /** For each folder of the source, its place in the state. */
  folders: Record<string, string>;
  warnings: string[];
  /** The text of a file that the config names. */
  read(path: string): Promise<string | undefined>;
}

export async function gather(source: Source, tree: FileTree): Promise<Gathered> {
  const [state] = source.state;
  await source.copy(state, COPY);
  for (const name of ["openclaw.json", "credentials", "skills", ...ENV_FILES]) {
    if (tree.linkAt(`${COPY}/${name}`)) await source.copy(`${state}/${name}`, `${COPY}/${name}`);
  }
  if (source.config && !source.config.startsWith(`${state}/`))
    await source.copy(source.config, `${COPY}/openclaw.json`);
  const textAt = (place: string) => readFile(tree.locate(place), "utf8").catch(() => undefined);
  const written = await readConfig(source, tree);
  const recorded = readDatabase(source, tree);
  const envFiles = await Promise.all(ENV_FILES.map((name) => textAt(`${COPY}/${name}`)));

  // A folder that was copied or mounted has its former path in its records.
  const names = [...source.state, ...recorded.locations, (await textAt(`${COPY}/${LOCATION_FILE}`)) ?? state];
  const { config, folders, warnings } = await gatherFolders(source, tree, written, names);

  const present = [
    ...(await readdir(tree.locate(COPY))),
    ...tree.linksIn(COPY).map(([path]) => posix.relative(COPY, path)),
  ];
  for (const name of present.filter((name) => DROPPED.test(name))) await tree.remove(`${COPY}/${name}`);
  const versions = [source.openclaw, valueAt(written, "meta", "lastTouchedVersion"), ...recorded.versions];
  return {
    config,
    envFiles: envFiles.filter((text) => text !== undefined),
    openclaw: versions
      .flatMap((text) => /^\d{4}\.\d[\w.-]*/.exec(String(text))?.[0] ?? [])
      .sort(byNumbers)
      .at(-1),
    folders,
    warnings,
    async read(path) {
      const inner = path.startsWith(`${STATE}/`) && (await textAt(COPY + path.slice(STATE.length)));
      if (inner) return inner;
      warnings.push(`Creel reads a secret from ${expand(source, path)}, as the config asks.`);
      return (await source.copy(expand(source, path), "secret")) ? textAt("secret") : undefined;
    },
  };
}

/** The main agent's workspace, relative to the state, which must hold the config. */
export function mainWorkspace(config: JsonObject, tree: FileTree): string {
  const state = tree.locate(COPY);
  return posix.relative(state, placeAgents(config, state).workspace);
}

/** Says which links will lead nowhere on a host. Those in installed packages are mended there. */
export function strayLinks(tree: FileTree, folders: Record<string, string>): string[] {
  const move = mover(Object.fromEntries(Object.keys(folders).map((folder) => [folder, STATE])));
  const stray = tree.linksIn(COPY).flatMap(([path, target]) => {
    const stays = target.startsWith("/")
      ? move(target).startsWith(STATE)
      : posix.join(path, "..", target).startsWith(COPY);
    return stays || path.includes("/node_modules/") ? [] : posix.relative(COPY, path);
  });
  return stray.length > 0
    ? [`These links lead out of the state, and what they point to stays behind: ${list(stray)}.`]
    : [];
}

async function readConfig(source: Source, tree: FileTree): Promise<JsonObject> {
  const name = ["openclaw.json", "clawdbot.json"].find((each) => tree.has(`${COPY}/${each}`));
  if (!name) throw usageError("not_a_state", `${source.name} holds no openclaw.json.`, "Name OpenClaw's state folder.");
  const findings = new Findings();
  const config = await readConfigFile(tree.locate(`${COPY}/${name}`), findings);
  try {
    findings.assertNoProblems();
  } catch (error) {
    if (!(error instanceof CreelError)) throw error;
    throw usageError(
      "bad_source_config",
      error.message.replaceAll(show({ file: tree.locate(COPY) }), source.name),
      error.hint,
    );
  }
  return config;
}

/** The versions that have used the state's database, and the paths that they knew the state by. */
function readDatabase(source: Source, tree: FileTree): { versions: string[]; locations: string[] } {
  if (!tree.has(`${COPY}/${STATE_DATABASE}`)) return { versions: [], locations: [] };
  try {
    using database = openDatabase(tree.locate(`${COPY}/${STATE_DATABASE}`), {});
    const values = (table: string, column: string) =>
      database
        .prepare(
          "SELECT 1 FROM sqlite_master m, pragma_table_info(m.name) c WHERE m.type = 'table' AND m.name = ? AND c.name = ?",
        )
        .get(table, column)
        ? database
            .prepare(`SELECT DISTINCT ${column} AS value FROM ${table}`)
            .all()
            .map(({ value }) => String(value))
        : [];
    const paths = [...values("cron_jobs", "store_key"), ...values("config_health_entries", "config_path")];
    return {
      versions: values("schema_meta", "app_version"),
      locations: paths.flatMap(
        (path) =>
          /^(\/.+)\/cron\/jobs\.json$|^(.*\/\.openclaw)\/openclaw\.json$/.exec(path)?.slice(1).find(Boolean) ?? [],
      ),
    };
  } catch (error) {
    const message = `${STATE_DATABASE} in ${source.name} cannot be read: ${messageOf(error)}.`;
    throw usageError("source_damaged", message, "Run `openclaw doctor` there, or adopt a backup.");
  }
}
