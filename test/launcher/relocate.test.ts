import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { relocate } from "../../src/launcher/relocate.ts";
import { tempDir } from "../support/temp.ts";

test("scheduled jobs follow the state to a new path, and nothing else changes", () => {
  const state = tempDir({ "creel-location": "/old/state", "state/openclaw.sqlite": "" });
  const old = "/old/state/cron/jobs.json";
  using database = new DatabaseSync(join(state, "state/openclaw.sqlite"));
  database.exec(`
    CREATE TABLE cron_jobs (store_key TEXT PRIMARY KEY);
    CREATE TABLE cron_job_scratch (store_key TEXT REFERENCES cron_jobs);
    CREATE TABLE mcp_oauth_stores (store_key TEXT);`);
  const tables = ["cron_jobs", "cron_job_scratch", "mcp_oauth_stores"];
  for (const table of tables) database.prepare(`INSERT INTO ${table} VALUES (?)`).run(old);

  relocate(state);
  const moved = join(state, "cron/jobs.json");
  expect(tables.map((table) => database.prepare(`SELECT * FROM ${table}`).get().store_key)).toEqual([
    moved,
    moved,
    old,
  ]);
});
