import { mkdirSync, type Stats, statSync, unwatchFile, watchFile } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import PQueue from "p-queue";
import pRetry from "p-retry";
import { SECOND } from "../support/clock.ts";
import { CreelError, messageOf } from "../support/errors.ts";
import { sha256 } from "../support/hash.ts";
import { type Database, type Query, transact } from "./database.ts";
import type { StoreLock } from "./store.ts";

const BUSY_TIMEOUT = 30 * SECOND;
const SQLITE_BUSY = 5;

/** One for the whole process: a connection that waited for another would block the thread that the other needs. */
const turns = new PQueue({ concurrency: 1 });

export async function openSqlite(stateDir: string): Promise<Database> {
  const path = join(stateDir, "store.sqlite");
  const failure = (cause: unknown) =>
    new CreelError("store_failed", `The store in ${path} cannot be used: ${messageOf(cause)}.`, {
      hint: "Check the disk's free space and the file's permissions. If it is damaged, move it away: docs/formats.md says what goes with it.",
      cause,
    });
  const guarded = async <T>(work: () => T | Promise<T>): Promise<T> => {
    try {
      return await work();
    } catch (error) {
      throw failure(error);
    }
  };

  const connection = await guarded(() => turns.add(() => connect(path)));
  const locks = new Set<StoreLock>();
  const run: Query = (sql, ...values) =>
    guarded(() => connection.prepare(sql).all(Object.fromEntries(values.map((value, i) => [`$${i + 1}`, value]))));

  return {
    name: path,
    serialKey: "INTEGER PRIMARY KEY AUTOINCREMENT",
    query: (sql, ...values) => turns.add(() => run(sql, ...values)),
    transaction: (_subject, work) => turns.add(() => transact(run, "BEGIN IMMEDIATE", () => work(run))),
    tryLock: (subject) => guarded(() => lockFile(join(stateDir, "locks"), subject, locks)),
    async [Symbol.asyncDispose]() {
      await turns.add(() => connection[Symbol.dispose]());
      for (const lock of locks) await lock[Symbol.asyncDispose]();
    },
  };
}

async function connect(path: string): Promise<DatabaseSync> {
  using unlessReady = new DisposableStack();
  const connection = unlessReady.use(new DatabaseSync(path, { timeout: BUSY_TIMEOUT }));
  // When two processes switch a new file to WAL at once, SQLite fails one of them without waiting.
  await pRetry(() => connection.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL"), {
    minTimeout: 10,
    shouldRetry: ({ error }) => isBusy(error),
  });
  unlessReady.move();
  return connection;
}

/** An open transaction on an empty database is a file lock, which the kernel frees however its process ends. */
function lockFile(dir: string, subject: string, held: Set<StoreLock>): StoreLock | undefined {
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const path = join(dir, sha256(subject).slice(0, 32));
  const connection = new DatabaseSync(path);
  try {
    connection.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
  } catch (error) {
    connection.close();
    if (isBusy(error)) return undefined;
    throw error;
  }

  // Once the file is deleted, anyone can lock a new one by the same name.
  const lost = new AbortController();
  const { ino } = statSync(path);
  const onChange = (now: Stats) => {
    if (now.ino === ino) return;
    lost.abort(new CreelError("lock_lost", `The lock file ${path} was deleted.`, { hint: "Run the command again." }));
  };
  watchFile(path, { persistent: false, interval: SECOND }, onChange);

  const lock: StoreLock = {
    lost: lost.signal,
    async [Symbol.asyncDispose]() {
      if (!held.delete(lock)) return;
      unwatchFile(path, onChange);
      connection.close();
    },
  };
  held.add(lock);
  return lock;
}

function isBusy(error: unknown): boolean {
  return error instanceof Error && "errcode" in error && Number(error.errcode) % 256 === SQLITE_BUSY;
}
