// OpenClaw keeps absolute paths in its state. It finds no scheduled job and no installed plugin once the state has moved.
import { createHash } from "node:crypto";
import { existsSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { DatabaseSync } from "node:sqlite";
import { withStateDatabase } from "./database.ts";
import { relink, walk } from "./state.ts";

/** In the state. It holds the path that the state's own records take it to be at. */
export const LOCATION_FILE = "creel-location";

const COLUMNS = `
  SELECT m.name AS tableName, c.name AS columnName FROM sqlite_master m, pragma_table_info(m.name) c
  WHERE m.type = 'table' AND m.sql NOT LIKE 'CREATE VIRTUAL%' AND c.type = 'TEXT'`;
/** As `table.column`. */
const PATH_COLUMN = /[._](path|dir|root|cwd|workspace|skill_file|realpath)$/;
const JSON_COLUMN =
  /^(config_machine_state|installed_plugin_index|cron_jobs|exec_approvals_config|agent_deletion_journal)\.\w+_json$/;
/** These tell of the past, or have keys that are made from their paths. */
const UNCHANGED_TABLE = /^(audit_|backup_|capture_|migration_|workspace_|config_health_)/;
/** Where OpenClaw kept such paths before it kept them in its database. */
const JSON_FILE =
  /^((agents\/[^/]+\/)?sessions\/(sessions|[^/]+\.trajectory-path)|cron\/jobs|plugins\/installs|exec-approvals|subagents\/runs)\.json$/;

/** Each folder's former path, with its new one. */
export type Moves = Record<string, string>;

/** Makes a state that was last launched elsewhere fit where it is now. The gateway must not be running. */
export function relocate(state: string): void {
  const marker = join(state, LOCATION_FILE);
  const former = existsSync(marker) ? readFileSync(marker, "utf8") : undefined;
  if (former !== state) rewritePaths(state, state, former ? { [former]: state } : {});
}

/** Rewrites the state in `folder` for a life at `location`. Conversations and the agent's own files stay as they are. */
export function rewritePaths(folder: string, location: string, moves: Moves): void {
  const move = mover(moves);
  withStateDatabase(folder, (database) => {
    rewriteColumns(database, move, join(location, "cron/jobs.json"));
    rekeyWorkspaces(database, move);
  });
  for (const { path, entry } of walk(folder)) {
    const file = join(folder, path);
    if (entry.isSymbolicLink()) {
      const target = readlinkSync(file);
      if (move(target) !== target) relink(file, move(target));
    } else if (entry.isFile() && JSON_FILE.test(path)) {
      const text = readFileSync(file, "utf8");
      const moved = moveInJson(text, move);
      if (moved !== text) writeFileSync(file, moved, { flush: true });
    }
  }
  writeFileSync(join(folder, LOCATION_FILE), location);
}

type Move = (text: string) => string;

/** Replaces whole paths only, in one pass, and the deepest folder first. */
export function mover(moves: Moves): Move {
  const folders = Object.keys(moves).filter((folder) => /^[/~]./.test(folder));
  if (folders.length === 0) return (text) => text;
  const choices = folders.sort((a, b) => b.length - a.length).map((folder) => folder.replace(/[^\w/]/g, "\\$&"));
  const pattern = new RegExp(`(?<![\\w.~-])(?:${choices.join("|")})(?![\\w-]|\\.\\w)`, "g");
  return (text) => text.replace(pattern, (folder) => moves[folder] ?? folder);
}

function moveInJson(text: string, move: Move): string {
  if (move(text) === text) return text;
  try {
    return JSON.stringify(JSON.parse(text), (_, value: unknown) => (typeof value === "string" ? move(value) : value));
  } catch {
    return text;
  }
}

function rewriteColumns(database: DatabaseSync, move: Move, cronStore: string): void {
  database.function("moved", (value) => move(String(value)));
  database.function("moved_json", (value) => moveInJson(String(value), move));
  for (const { tableName, columnName } of database.prepare(COLUMNS).all()) {
    const [table, column] = [tableName, columnName].map((name) => `"${String(name).replaceAll('"', '""')}"`);
    const name = `${tableName}.${columnName}`;
    const update = `UPDATE OR IGNORE ${table} SET ${column} =`;
    const how = PATH_COLUMN.test(name) ? "moved" : JSON_COLUMN.test(name) && "moved_json";
    if (/^cron_\w+\.store_key$/.test(name)) {
      database.prepare(`${update} ? WHERE ${column} GLOB '*[/\\]cron[/\\]jobs.json'`).run(cronStore);
    } else if (name === "config_health_entries.config_path") {
      // OpenClaw would compare the config with an earlier one of that path, and might put that one back.
      database.exec(`DELETE FROM ${table}`);
    } else if (how && !UNCHANGED_TABLE.test(name)) {
      database.exec(`${update} ${how}(${column}) WHERE typeof(${column}) = 'text' AND ${column} <> ${how}(${column})`);
    }
  }
}

/** OpenClaw remembers that a workspace is set up under the hash of its path. */
function rekeyWorkspaces(database: DatabaseSync, move: Move): void {
  const tables = new Set(
    database
      .prepare("SELECT name FROM sqlite_master")
      .all()
      .map(({ name }) => name),
  );
  if (!tables.has("workspace_setup_state")) return;
  const workspaces = database.prepare("SELECT * FROM workspace_setup_state WHERE workspace_path IS NOT NULL").all();
  for (const { workspace_key: former = null, workspace_path: was } of workspaces) {
    const path = move(String(was));
    if (path === was) continue;
    const key = createHash("sha256").update(path).digest("hex");
    const run = (table: string, sql: (table: string) => string, ...values: (typeof former)[]) =>
      tables.has(table) && database.prepare(`${sql(table)} WHERE workspace_key = ?`).run(...values, former);
    run(
      "workspace_setup_state",
      (table) => `UPDATE OR REPLACE ${table} SET workspace_key = ?, workspace_path = ?`,
      key,
      path,
    );
    run("workspace_generated_bootstrap_hashes", (table) => `UPDATE OR REPLACE ${table} SET workspace_key = ?`, key);
    run("workspace_path_aliases", (table) => `DELETE FROM ${table}`);
  }
}
