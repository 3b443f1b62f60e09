import { z } from "zod";
import { assertFormat } from "../support/errors.ts";
import type { Database } from "./database.ts";

/** The statements that lead from each version to the next. Add to the end, and never edit a released step. */
const migrations = ({ serialKey }: Database): string[][] => [
  [
    `CREATE TABLE creel_history (
      id ${serialKey},
      fleet TEXT NOT NULL,
      at DOUBLE PRECISION NOT NULL,
      actor TEXT NOT NULL,
      action TEXT NOT NULL,
      target TEXT NOT NULL,
      reason TEXT NOT NULL,
      outcome TEXT NOT NULL,
      detail TEXT,
      ended_at DOUBLE PRECISION
    )`,
    "CREATE INDEX creel_history_by_fleet ON creel_history (fleet, id)",
    `CREATE TABLE creel_documents (
      fleet TEXT NOT NULL,
      collection TEXT NOT NULL,
      key TEXT NOT NULL,
      value TEXT NOT NULL,
      PRIMARY KEY (fleet, collection, key)
    )`,
    // Only who took each lock last. Whether it is still held is for the operating system or PostgreSQL to say.
    `CREATE TABLE creel_lock_holders (
      fleet TEXT NOT NULL,
      name TEXT NOT NULL,
      holder TEXT NOT NULL,
      PRIMARY KEY (fleet, name)
    )`,
  ],
];

const versionRow = z.object({ version: z.number().nullable() });

export function migrate(database: Database): Promise<void> {
  const steps = migrations(database);
  return database.transaction("schema", async (query) => {
    await query("CREATE TABLE IF NOT EXISTS creel_migrations (version INTEGER PRIMARY KEY)");
    const [row] = await query("SELECT max(version) AS version FROM creel_migrations");
    const version = versionRow.parse(row).version ?? 0;
    assertFormat(`The store in ${database.name}`, version, steps.length);
    for (const [index, statements] of steps.entries().drop(version)) {
      for (const statement of statements) await query(statement);
      await query("INSERT INTO creel_migrations (version) VALUES ($1)", index + 1);
    }
  });
}
