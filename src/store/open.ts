import type { Database } from "./database.ts";
import { migrate } from "./schema.ts";
import { SqlStore } from "./sql-store.ts";
import { ensureStateDir } from "./state-dir.ts";
import type { Store } from "./store.ts";

export interface StoreOptions {
  fleet: string;
  stateDir: string;
  /** `CREEL_DATABASE_URL`. Unset or blank means SQLite in the state folder. */
  databaseUrl?: string | undefined;
}

export async function openStore({ fleet, stateDir, databaseUrl }: StoreOptions): Promise<Store> {
  await using unlessReady = new AsyncDisposableStack();
  const database = unlessReady.use(await openDatabase(stateDir, databaseUrl?.trim()));
  await migrate(database);
  unlessReady.move();
  return new SqlStore(database, fleet);
}

/** Each driver is loaded only when it is used. */
async function openDatabase(stateDir: string, url: string | undefined): Promise<Database> {
  if (url) return (await import("./postgres.ts")).openPostgres(url);
  await ensureStateDir(stateDir);
  return (await import("./sqlite.ts")).openSqlite(stateDir);
}
