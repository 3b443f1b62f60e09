import { execFile, execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { openPostgres } from "../../src/store/postgres.ts";
import { INITDB, startPostgres } from "../support/postgres.ts";
import { lacks } from "../support/requires.ts";
import { tempDir } from "../support/temp.ts";

const ENCRYPTED = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";

/** Each database stands for one way in which a server may be set up. */
const ACCESS = {
  either: "host either all 127.0.0.1/32 scram-sha-256",
  tls_only: "hostssl tls_only all 127.0.0.1/32 scram-sha-256",
  plain_only: "hostnossl plain_only all 127.0.0.1/32 scram-sha-256",
  by_cert: "hostssl by_cert all 127.0.0.1/32 cert",
  by_password: "host by_password all 127.0.0.1/32 password",
  trusting: "host trusting all 127.0.0.1/32 trust",
};

describe.skipIf(lacks(INITDB, "openssl"))("PostgreSQL over TLS", () => {
  let dir: string;
  let cluster: Awaited<ReturnType<typeof startPostgres>>;
  const read = (name) => readFileSync(join(dir, name), "utf8");

  beforeAll(async () => {
    dir = mkdtempSync(join(tmpdir(), "creel-tls-"));
    const issue = (name, more = "") => {
      const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} ${more}`;
      const files = ["-keyout", `${name}.key`, "-out", `${name}.crt`];
      execFileSync("openssl", [...request.trim().split(" "), ...files], { cwd: dir, stdio: "pipe" });
    };
    issue("ca");
    issue("stranger");
    issue("localhost", "-CA ca.crt -CAkey ca.key -addext subjectAltName=DNS:localhost");
    issue("creel", "-CA ca.crt -CAkey ca.key");
    cluster = await startPostgres({
      "server.crt": read("localhost.crt"),
      "server.key": read("localhost.key"),
      "ca.crt": read("ca.crt"),
      "postgresql.auto.conf": "ssl = on\nssl_ca_file = 'ca.crt'\n",
      "pg_hba.conf": ["host postgres all 127.0.0.1/32 scram-sha-256", ...Object.values(ACCESS), ""].join("\n"),
    });
    for (const name of Object.keys(ACCESS)) await cluster.createDatabase(name);
  });
  afterEach(() => vi.unstubAllEnvs());
  afterAll(async () => {
    await cluster?.stop();
    rmSync(dir, { recursive: true });
  });

  /** From `host/database?query`. The server's certificate names localhost, and not 127.0.0.1. */
  function urlOf(place, homeFiles = {}) {
    vi.stubEnv("HOME", tempDir(homeFiles));
    const [host, rest] = place.split("/");
    const withPaths = rest.replace(/\w+\.(crt|key)/g, (name) => join(dir, name));
    return cluster.urlOf(withPaths).replace("127.0.0.1", host);
  }

  async function creel(url) {
    await using database = openPostgres(url);
    const [{ ssl }] = await database.query(ENCRYPTED);
    return ssl ? "encrypted" : "plain";
  }

  async function psql(url) {
    const { stdout } = await promisify(execFile)(join(dirname(INITDB), "psql"), ["-XAtwc", ENCRYPTED, url]);
    return stdout.trim() === "t" ? "encrypted" : "plain";
  }

  const outcomes = (url) => Promise.all([creel, psql].map((client) => client(url).catch(() => "refused")));

  test.each([
    ["localhost/either", "encrypted"],
    ["localhost/plain_only", "plain"],
    ["localhost/either?sslmode=disable", "plain"],
    ["localhost/tls_only?sslmode=disable", "refused"],
    ["localhost/either?sslmode=allow", "plain"],
    ["localhost/tls_only?sslmode=allow", "encrypted"],
    ["localhost/either?sslmode=prefer&sslrootcert=stranger.crt", "plain"],
    ["127.0.0.1/tls_only?sslmode=require", "encrypted"],
    ["127.0.0.1/tls_only?ssl=true", "encrypted"],
    ["localhost/plain_only?sslmode=require", "refused"],
    ["127.0.0.1/either?sslmode=require&sslrootcert=ca.crt", "encrypted"],
    ["localhost/either?sslmode=require&sslrootcert=stranger.crt", "refused"],
    ["127.0.0.1/either?sslmode=verify-ca&sslrootcert=ca.crt", "encrypted"],
    ["localhost/either?sslmode=verify-ca&sslrootcert=stranger.crt", "refused"],
    ["localhost/either?sslmode=verify-ca", "refused"],
    ["localhost/either?sslmode=verify-full&sslrootcert=ca.crt", "encrypted"],
    ["127.0.0.1/either?sslmode=verify-full&sslrootcert=ca.crt", "refused"],
    ["localhost/either?sslmode=verify-full", "refused"],
    ["localhost/either?sslmode=verify-full&sslrootcert=system", "refused"],
    ["localhost/by_cert?sslmode=require&sslcert=creel.crt&sslkey=creel.key", "encrypted"],
    ["localhost/by_cert?sslmode=require", "refused"],
    ["localhost/either?sslmode=require&channel_binding=require", "encrypted"],
    ["localhost/plain_only?channel_binding=require", "refused"],
    ["localhost/by_password?sslmode=require", "encrypted"],
    ["localhost/by_password?sslmode=require&channel_binding=require", "refused"],
    ["localhost/trusting?sslmode=require&channel_binding=require", "refused"],
  ])("%s is %s, as in psql", async (place, outcome) => {
    expect(await outcomes(urlOf(place))).toEqual([outcome, outcome]);
  });

  test("reads PGSSLMODE and ~/.postgresql/root.crt, as psql does", async () => {
    vi.stubEnv("PGSSLMODE", "verify-full");
    const home = { ".postgresql/root.crt": read("ca.crt") };
    expect(await outcomes(urlOf("localhost/either", home))).toEqual(["encrypted", "encrypted"]);
    expect(await outcomes(urlOf("127.0.0.1/either", home))).toEqual(["refused", "refused"]);
  });

  test("takes pg's own no-verify", async () => {
    expect(await creel(urlOf("127.0.0.1/either?sslmode=no-verify"))).toBe("encrypted");
  });

  test.each([
    ["sslmode=verify-full", /certificate/, /sslrootcert=FILE/],
    ["sslrootcert=stranger.crt", /certificate/, /sslrootcert=FILE/],
    ["sslmode=required", /unknown sslmode "required"/, /verify-full/],
    ["sslmode=require&sslrootcert=absent.crt", /sslrootcert, which cannot be read.*absent.crt/, /full path/],
    ["sslmode=require&sslrootcert=system", /any public certificate/, /verify-full/],
  ])("says what is wrong with %s", async (query, message, hint) => {
    await expect(creel(urlOf(`localhost/either?${query}`))).rejects.toMatchObject({
      message: expect.stringMatching(message),
      hint: expect.stringMatching(hint),
    });
  });
});
