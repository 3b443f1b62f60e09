import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const KEYED_TABLES = `
  SELECT m.name FROM sqlite_master m, pragma_table_info(m.name) c
  WHERE m.type = 'table' AND m.name GLOB 'cron_*' AND c.name = 'store_key'`;

/**
 * OpenClaw files scheduled jobs under the state folder's absolute path, and finds none once that has changed.
 * So a state that was last launched elsewhere has its jobs filed again. The gateway must not be running.
 */
export function relocate(state: string): void {
  const marker = join(state, "creel-location");
  if (existsSync(marker) && readFileSync(marker, "utf8") === state) return;
  const file = join(state, "state/openclaw.sqlite");
  if (existsSync(file)) refile(file, join(state, "cron/jobs.json"));
  writeFileSync(marker, state);
}

function refile(file: string, key: string): void {
  // Loaded only now, since it warns in the log on some versions of Node.
  const { DatabaseSync } = process.getBuiltinModule("node:sqlite");
  const database = new DatabaseSync(file, { enableForeignKeyConstraints: false, timeout: 30_000 });
  try {
    database.exec("BEGIN IMMEDIATE");
    for (const { name } of database.prepare(KEYED_TABLES).all()) {
      const table = `"${String(name).replaceAll('"', '""')}"`;
      database.prepare(`UPDATE OR IGNORE ${table} SET store_key = ? WHERE store_key GLOB '*/cron/jobs.json'`).run(key);
    }
    database.exec("COMMIT");
  } finally {
    database.close();
  }
}
