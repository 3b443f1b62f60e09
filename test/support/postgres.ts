import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, globSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";
import { vi } from "vitest";
import { freePort } from "./port.ts";

const PASSWORD = "marker/pass@word";
const NOBODY = 65534;

/** For `lacks`. */
export const INITDB = globSync("/usr/lib/postgresql/*/bin/initdb").sort().at(-1) ?? "/usr/lib/postgresql/*/bin/initdb";

export async function execute(url, sql) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}

/**
 * Starts a throwaway cluster on loopback. `createDatabase` gives the URL of a new, empty database in it.
 * `files` go into its data folder.
 */
export async function startPostgres(files = {}) {
  const dir = mkdtempSync(join(tmpdir(), "creel-pg-"));
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  writeFileSync(join(dir, "password"), PASSWORD);
  if (user.uid) for (const path of [dir, join(dir, "password")]) chownSync(path, NOBODY, NOBODY);
  const setup = "-D data -U creel --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync";
  await promisify(execFile)(INITDB, setup.split(" "), { cwd: dir, ...user });
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(join(dir, "data", name), content, { mode: 0o600 });
    if (user.uid) chownSync(join(dir, "data", name), NOBODY, NOBODY);
  }

  const port = await freePort();
  const flags = ["-D", "data", "-h", "127.0.0.1", "-p", String(port), "-k", "", "-F"];
  const server = spawn(join(dirname(INITDB), "postgres"), flags, { cwd: dir, stdio: "ignore", ...user });
  const exited = once(server, "exit");
  const urlOf = (database) => `postgres://creel:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/${database}`;
  let databases = 0;
  const cluster = {
    urlOf,
    async createDatabase(name = `test_${++databases}`) {
      await execute(urlOf("postgres"), `CREATE DATABASE ${name}`);
      return urlOf(name);
    },
    async stop() {
      server.kill("SIGINT");
      await exited;
      rmSync(dir, { recursive: true, force: true });
    },
  };
  try {
    await vi.waitFor(() => execute(urlOf("postgres"), "SELECT 1"), { timeout: 120_000, interval: 100 });
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}
