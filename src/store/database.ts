import type { StoreLock } from "./store.ts";

/** Runs one statement, with `$1`, `$2`… for its values, and gives its rows. */
export type Query = (sql: string, ...values: (string | number | null)[]) => Promise<unknown[]>;

/** The little that differs between SQLite and PostgreSQL. Disposing of it ends its locks. */
export interface Database extends AsyncDisposable {
  /** For messages. It holds no password. */
  name: string;
  /** The column type of a primary key that counts up and never reuses a number. */
  serialKey: string;
  query: Query;
  /** Transactions on the same subject take turns, also between processes. */
  transaction<T>(subject: string, work: (query: Query) => Promise<T>): Promise<T>;
  tryLock(subject: string): Promise<StoreLock | undefined>;
}

export async function transact<T>(query: Query, begin: string, work: () => Promise<T>): Promise<T> {
  await query(begin);
  try {
    const result = await work();
    await query("COMMIT");
    return result;
  } catch (error) {
    // If this fails too, the transaction is already gone, and the first error says why.
    await query("ROLLBACK").catch(() => {});
    throw error;
  }
}
