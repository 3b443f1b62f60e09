import { existsSync } from "node:fs";
import { join } from "node:path";
import type { DatabaseSync } from "node:sqlite";

/** Runs `work` in one transaction on OpenClaw's state database, if there is one. The gateway must not be running. */
export function withStateDatabase(state: string, work: (database: DatabaseSync) => void): void {
  const file = join(state, "state/openclaw.sqlite");
  if (!existsSync(file)) return;
  // Loaded only now, since it warns in the log on some versions of Node.
  const sqlite = process.getBuiltinModule("node:sqlite");
  const database = new sqlite.DatabaseSync(file, { enableForeignKeyConstraints: false, timeout: 30_000 });
  try {
    database.exec("BEGIN IMMEDIATE");
    work(database);
    database.exec("COMMIT");
  } finally {
    database.close();
  }
}
