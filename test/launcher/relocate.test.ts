import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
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

test("plugin records, workspaces and older JSON files follow too, and a folder with a longer name does not", () => {
  const sessions = "agents/main/sessions/sessions.json";
  const state = tempDir({
    "creel-location": "/old/state",
    "state/openclaw.sqlite": "",
    [sessions]: '{ "file": "/old/state/a.jsonl", "others": ["/old/state-2/a", "/very/old/state/a"] }',
  });
  using database = new DatabaseSync(join(state, "state/openclaw.sqlite"));
  database.exec(`
    CREATE TABLE config_machine_state AS SELECT CAST('{"installPath":"/old/state/npm/a"}' AS TEXT) AS value_json;
    CREATE TABLE projects AS SELECT CAST('/old/state/workspace/a' AS TEXT) AS repo_root;
    CREATE TABLE config_health_entries AS SELECT CAST('/old/state/openclaw.json' AS TEXT) AS config_path;
    CREATE TABLE workspace_setup_state AS SELECT 'k' AS workspace_key, '/old/state/workspace' AS workspace_path;
    CREATE TABLE workspace_path_aliases AS SELECT 'k' AS workspace_key;`);

  relocate(state);
  const values = (table) => database.prepare(`SELECT * FROM ${table}`).all().flatMap(Object.values);
  const workspace = join(state, "workspace");
  expect(values("config_machine_state")).toEqual([`{"installPath":"${state}/npm/a"}`]);
  expect(values("projects")).toEqual([`${workspace}/a`]);
  expect(values("workspace_setup_state")).toEqual([hash("sha256", workspace), workspace]);
  expect([...values("config_health_entries"), ...values("workspace_path_aliases")]).toEqual([]);
  expect(JSON.parse(readFileSync(join(state, sessions), "utf8"))).toEqual({
    file: `${state}/a.jsonl`,
    others: ["/old/state-2/a", "/very/old/state/a"],
  });
});
