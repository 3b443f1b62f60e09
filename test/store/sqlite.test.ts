import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { describe, expect, test } from "vitest";
import { ensureStateDir } from "../../src/store/state-dir.ts";
import { open, PATIENT, storeContract } from "../support/store-contract.ts";
import { tempDir } from "../support/temp.ts";

describe("the SQLite store", () => {
  storeContract({
    fresh: () => ({ stateDir: join(tempDir(), ".creel"), databaseUrl: "" }),
    execute({ stateDir }, sql) {
      using database = new DatabaseSync(join(stateDir, "store.sqlite"));
      database.exec(sql);
    },
  });

  test("tells a holder whose lock file was deleted", async () => {
    const stateDir = tempDir();
    const lock = await (await open({ stateDir })).lock("leader", "us");
    rmSync(join(stateDir, "locks"), { recursive: true });
    await expect.poll(() => lock.lost.reason?.code, PATIENT).toBe("lock_lost");
  });

  test("names a damaged file and the cure", async () => {
    await expect(open({ stateDir: tempDir({ "store.sqlite": "no database".repeat(99) }) })).rejects.toMatchObject({
      message: expect.stringContaining("store.sqlite"),
      hint: expect.stringContaining("move it away"),
    });
  });
});

test.each([
  "mysql://app:marker@127.0.0.1/db",
  "postgres://app:mar#ker@127.0.0.1/db",
  "postgres://localhost:1/marker@127.0.0.1/db",
  "marker",
])("refuses the database URL %s without showing it", async (databaseUrl) => {
  await expect(open({ databaseUrl })).rejects.toMatchObject({
    exitCode: 2,
    message: "CREEL_DATABASE_URL is not a PostgreSQL URL.",
  });
});

describe("the state folder", () => {
  test("is private, ignored by git and versioned, however many make it at once", async () => {
    const dir = join(tempDir({ ".creel/key": "" }), ".creel");
    await Promise.all([ensureStateDir(dir), ensureStateDir(dir), ensureStateDir(dir)]);
    expect(statSync(dir).mode & 0o777).toBe(0o700);
    const files = readdirSync(dir).map((name) => [name, readFileSync(join(dir, name), "utf8")]);
    expect(Object.fromEntries(files)).toEqual({ ".gitignore": "*\n", format: "1\n", key: "" });
  });

  test.each([
    ["2\n", "newer_format"],
    ["?", "state_dir_failed"],
  ])("is left alone when its format is %j", async (format, code) => {
    const dir = tempDir({ format });
    await expect(ensureStateDir(dir)).rejects.toMatchObject({ code });
    expect(readdirSync(dir)).toEqual(["format"]);
  });
});
