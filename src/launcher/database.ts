import { existsSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import type { DatabaseSync, DatabaseSyncOptions } from "node:sqlite";

export const STATE_DATABASE = "state/openclaw.sqlite";

export function openDatabase(file: string, options: DatabaseSyncOptions): DatabaseSync {
  // Loaded only now, since it warns in the log on some versions of Node.
  return new (process.getBuiltinModule("node:sqlite").DatabaseSync)(file, options);
}

/** Runs `work` in one transaction on OpenClaw's state database, if there is one. The gateway must not be running. */
export function withStateDatabase(state: string, work: (database: DatabaseSync) => void): void {
  const file = join(state, STATE_DATABASE);
  if (!existsSync(file)) return;
  const database = openDatabase(file, { enableForeignKeyConstraints: false, timeout: 30_000 });
  try {
    database.exec("BEGIN IMMEDIATE");
    work(database);
    database.exec("COMMIT");
  } finally {
    database.close();
  }
}

/** The copy is consistent even while another process writes. */
export function copyDatabase(file: string, copy: string): void {
  mkdirSync(dirname(copy), { recursive: true });
  const database = openDatabase(file, { readOnly: true, timeout: 2000 });
  try {
    database.prepare("VACUUM INTO ?").run(copy);
  } finally {
    database.close();
  }
}
