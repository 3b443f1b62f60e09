import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { withStateDatabase } from "./database.ts";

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
  withStateDatabase(state, (database) => {
    for (const { name } of database.prepare(KEYED_TABLES).all()) {
      const table = `"${String(name).replaceAll('"', '""')}"`;
      const refile = database.prepare(
        `UPDATE OR IGNORE ${table} SET store_key = ? WHERE store_key GLOB '*/cron/jobs.json'`,
      );
      refile.run(join(state, "cron/jobs.json"));
    }
  });
  writeFileSync(marker, state);
}
