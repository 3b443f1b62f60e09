import { DatabaseSync } from "node:sqlite";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import PQueue from "p-queue";
import { transact } from "../../../src/store/database.ts";
import { migrate } from "../../../src/store/schema.ts";
import { SqlStore } from "../../../src/store/sql-store.ts";

/** Databases that were emptied for the next machine. Making one, with its tables and statements, costs far more. */
const spares = [];

function newDatabase() {
  const sqlite = new DatabaseSync(":memory:");
  const statements = new Map();
  const query = async (sql, ...values) => {
    if (!statements.has(sql)) statements.set(sql, sqlite.prepare(sql));
    return statements.get(sql).all(Object.fromEntries(values.map((value, i) => [`$${i + 1}`, value])));
  };
  return { query, turns: new PQueue({ concurrency: 1 }) };
}

/** What one operator's machine keeps: the real store over a database in memory, and a vault. */
export class LocalState {
  query;
  vault;
  #turns;
  #locks = new Map();

  constructor(vault = memoryVault()) {
    ({ query: this.query, turns: this.#turns } = spares.pop() ?? newDatabase());
    this.vault = vault;
  }

  /** The machine is gone, and nothing may use its store again. */
  async [Symbol.asyncDispose]() {
    await this.#turns.onIdle();
    const tables = await this.query(
      "SELECT name FROM sqlite_schema WHERE type = 'table' AND name != 'creel_migrations'",
    );
    for (const { name } of tables) await this.query(`DELETE FROM ${name}`);
    spares.push({ query: this.query, turns: this.#turns });
    this.query = () => Promise.reject(new Error("The store of a machine that is gone was used."));
  }

  /** Disposing of the store ends its locks, as the end of its process would. */
  async open(fleet) {
    const own = new Set<AsyncDisposable>();
    const database = {
      name: "the simulated store",
      serialKey: "INTEGER PRIMARY KEY AUTOINCREMENT",
      query: (...args) => this.#turns.add(() => this.query(...args)),
      transaction: (_, work) => this.#turns.add(() => transact(this.query, "BEGIN", () => work(this.query))),
      tryLock: async (subject) => {
        if (this.#locks.has(subject)) return undefined;
        const lock = {
          lost: new AbortController().signal,
          [Symbol.asyncDispose]: async () => void (own.delete(lock) && this.#locks.delete(subject)),
        };
        own.add(lock);
        this.#locks.set(subject, lock);
        return lock;
      },
      [Symbol.asyncDispose]: () =>
        this.#turns.add(() => Promise.all([...own].map((lock) => lock[Symbol.asyncDispose]()))),
    };
    await migrate(database);
    return new SqlStore(database, fleet);
  }
}

/** A folder of backups. */
export function memoryVault(kept = new Map(), saved = 0) {
  const backups = () => [...kept.values()].map(({ backup }) => backup);
  return {
    key: async () => {},
    save: async (details, stream) => {
      const content = await buffer(stream);
      const id = `${details.instance}-backup-${++saved}`;
      const backup = { ...details, format: 1, id, size: content.length, sha256: "" };
      kept.set(id, { backup, content });
      return backup;
    },
    list: async () => backups(),
    open: async (id) => Readable.from([kept.get(id).content]),
    markProven: async (id, provenAt) => {
      const entry = kept.get(id);
      if (entry) kept.set(id, { ...entry, backup: { ...entry.backup, provenAt } });
    },
    ownRecipient: async () => undefined,
    remove: async (id) => void kept.delete(id),
    backups,
    copy: () => memoryVault(new Map(kept), saved),
  };
}
