import { z } from "zod";
import { redact } from "../support/secret.ts";
import type { Database, Query } from "./database.ts";
import type { HistoryEntry, HistoryQuery, Store, StoreLock } from "./store.ts";

/** Keeps the store bounded when a host's whole log ends up in an error. */
const LONGEST_TEXT = 16_000;

const idRow = z.object({ id: z.coerce.number() });
const holderRow = z.object({ holder: z.string() });
const documentRow = z.object({ key: z.string(), value: z.string().transform((json): unknown => JSON.parse(json)) });
const historyRow: z.ZodType<HistoryEntry> = idRow
  .extend({
    at: z.number(),
    actor: z.string(),
    action: z.string(),
    target: z.string(),
    reason: z.string(),
    outcome: z.enum(["running", "done", "failed", "rolled-back", "refused", "held", "interrupted"]),
    detail: z.string().nullable(),
    ended_at: z.number().nullable(),
  })
  .transform(({ detail, ended_at, ...entry }) => ({
    ...entry,
    detail: detail ?? undefined,
    endedAt: ended_at ?? undefined,
  }));

/** One fleet's rows in a database that other fleets may share. */
export class SqlStore implements Store {
  readonly #database: Database;
  readonly #fleet: string;

  constructor(database: Database, fleet: string) {
    this.#database = database;
    this.#fleet = fleet;
  }

  async record(entry: Parameters<Store["record"]>[0]): Promise<number> {
    const texts = [entry.actor, entry.target, entry.reason, entry.detail].map(storable);
    const sql = `INSERT INTO creel_history (fleet, at, action, outcome, actor, target, reason, detail)
      VALUES ($1, $2, $3, $4, $5, $6, $7, $8) RETURNING id`;
    const [row] = await this.#database.query(sql, this.#fleet, entry.at, entry.action, entry.outcome, ...texts);
    return idRow.parse(row).id;
  }

  async finish(id: number, { at, outcome, detail }: Parameters<Store["finish"]>[1]): Promise<void> {
    const sql = `UPDATE creel_history SET ended_at = $3, outcome = $4, detail = coalesce($5, detail)
      WHERE fleet = $1 AND id = $2`;
    await this.#database.query(sql, this.#fleet, id, at, outcome, storable(detail));
  }

  async history({ limit, target }: HistoryQuery): Promise<HistoryEntry[]> {
    const sql = `SELECT * FROM creel_history WHERE fleet = $1 AND target = coalesce($2, target) ORDER BY id DESC LIMIT $3`;
    return historyRow.array().parse(await this.#database.query(sql, this.#fleet, storable(target), limit));
  }

  async trimHistory(keep: number): Promise<void> {
    const sql = `DELETE FROM creel_history WHERE fleet = $1
      AND id <= (SELECT id FROM creel_history WHERE fleet = $1 ORDER BY id DESC LIMIT 1 OFFSET $2)`;
    await this.#database.query(sql, this.#fleet, keep);
  }

  async lock(name: string, holder: string): Promise<StoreLock | { heldBy: string }> {
    await using unlessRecorded = new AsyncDisposableStack();
    // Taking the lock and signing for it are one turn, so that nobody is told the name of an earlier holder.
    const result = await this.#inTurn(["lock-holder", name], async (query) => {
      const lock = unlessRecorded.use(await this.#database.tryLock(JSON.stringify([this.#fleet, "lock", name])));
      if (!lock) {
        const sql = "SELECT holder FROM creel_lock_holders WHERE fleet = $1 AND name = $2";
        const [row] = await query(sql, this.#fleet, name);
        return { heldBy: holderRow.optional().parse(row)?.holder ?? "another process" };
      }
      const sql = `INSERT INTO creel_lock_holders (fleet, name, holder) VALUES ($1, $2, $3)
        ON CONFLICT (fleet, name) DO UPDATE SET holder = excluded.holder`;
      await query(sql, this.#fleet, name, storable(holder));
      return lock;
    });
    unlessRecorded.move();
    return result;
  }

  get(collection: string, key: string): Promise<unknown> {
    return this.#read(this.#database.query, collection, key);
  }

  async all(collection: string): Promise<Map<string, unknown>> {
    const sql = "SELECT key, value FROM creel_documents WHERE fleet = $1 AND collection = $2";
    const rows = documentRow.array().parse(await this.#database.query(sql, this.#fleet, collection));
    // Sorted here, because each PostgreSQL database has its own idea of alphabetical order.
    return new Map(rows.sort((a, b) => (a.key < b.key ? -1 : 1)).map(({ key, value }) => [key, value]));
  }

  put(collection: string, key: string, value: unknown): Promise<void> {
    return this.#inTurn(["document", collection, key], (query) => this.#write(query, collection, key, value));
  }

  update(collection: string, key: string, change: (current: unknown) => unknown): Promise<void> {
    return this.#inTurn(["document", collection, key], async (query) =>
      this.#write(query, collection, key, change(await this.#read(query, collection, key))),
    );
  }

  delete(collection: string, key: string): Promise<void> {
    return this.put(collection, key, undefined);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#database[Symbol.asyncDispose]();
  }

  #inTurn<T>(subject: string[], work: (query: Query) => Promise<T>): Promise<T> {
    return this.#database.transaction(JSON.stringify([this.#fleet, ...subject]), work);
  }

  async #read(query: Query, collection: string, key: string): Promise<unknown> {
    const sql = "SELECT key, value FROM creel_documents WHERE fleet = $1 AND collection = $2 AND key = $3";
    const [row] = await query(sql, this.#fleet, collection, key);
    return documentRow.optional().parse(row)?.value;
  }

  async #write(query: Query, collection: string, key: string, value: unknown): Promise<void> {
    if (value === undefined) {
      const sql = "DELETE FROM creel_documents WHERE fleet = $1 AND collection = $2 AND key = $3";
      await query(sql, this.#fleet, collection, key);
      return;
    }
    const sql = `INSERT INTO creel_documents (fleet, collection, key, value) VALUES ($1, $2, $3, $4)
      ON CONFLICT (fleet, collection, key) DO UPDATE SET value = excluded.value`;
    await query(sql, this.#fleet, collection, key, JSON.stringify(value, redactProse));
  }
}

/** Redacted before it is cut, so that no half of a secret is left. PostgreSQL's text cannot hold a zero byte. */
function storable(text: string | undefined): string | null {
  if (text === undefined) return null;
  const safe = redact(text).replaceAll("\0", "\uFFFD");
  return safe.length > LONGEST_TEXT ? `${safe.slice(0, LONGEST_TEXT)}…` : safe;
}

/** A single word is a name or a state. Masking one that equals some secret would leave a document that does not parse. */
function redactProse(_key: string, value: unknown): unknown {
  return typeof value === "string" && /\s/.test(value) ? redact(value) : value;
}
