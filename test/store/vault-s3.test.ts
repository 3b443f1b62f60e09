import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { parseFleet } from "../../src/config/load.ts";
import { openFleetVault } from "../../src/context/open-vault.ts";
import { bucketUrl } from "../../src/store/vault-s3-client.ts";
import { testFleet } from "../support/cli.ts";
import { freePort } from "../support/port.ts";
import { lacks } from "../support/requires.ts";
import { startSeaweedFs, WEED } from "../support/seaweedfs.ts";
import { tempDir } from "../support/temp.ts";

const DETAILS = { instance: "acme-a-1", release: "0123456789ab", openclaw: "2026.9.6", createdAt: 0, kind: "manual" };
const CREEL_BACKUP_KEY = "a test key that is long enough to pass";
/** Three parts. */
const LARGE = randomBytes(17_000_000);
const streamOf = (content) => Readable.from([Buffer.from(content)]);

test.each([
  [{ name: "b-1", region: "eu-west-1" }, "https://b-1.s3.eu-west-1.amazonaws.com/"],
  [{ name: "b.1", region: "us-east-1" }, "https://s3.us-east-1.amazonaws.com/b.1"],
  [{ name: "b-1", endpoint: "https://s3.example.com" }, "https://s3.example.com/b-1"],
  [{ name: "b-1", endpoint: "https://b-1.s3.example.com" }, "https://b-1.s3.example.com/"],
  [{ name: "backups", endpoint: "https://backups.example.com" }, "https://backups.example.com/backups"],
])("addresses %j as %s", (bucket, url) => {
  expect(bucketUrl(bucket).href).toBe(url);
});

describe.skipIf(lacks(WEED))("backups in SeaweedFS", () => {
  let seaweed: Awaited<ReturnType<typeof startSeaweedFs>>;
  beforeAll(async () => {
    seaweed = await startSeaweedFs();
  });
  afterAll(() => seaweed?.[Symbol.asyncDispose]());

  function vaultOf(backups, env = {}, name = "acme") {
    const config = parseFleet({ name, backups, pools: { a: {} } }, { dir: tempDir() });
    return openFleetVault(config, { ...seaweed.env, CREEL_BACKUP_KEY, ...env }, []);
  }

  /** Passes requests on to SeaweedFS. `fault` may name what happens to one instead. */
  async function relay(fault = (_call) => undefined) {
    const calls = [];
    const server = createServer((incoming, outgoing) => {
      const call = `${incoming.method} ${incoming.url}`;
      calls.push(call);
      const kind = fault(call);
      if (kind === "hang") return;
      if (kind === "busy") return void incoming.resume().on("end", () => outgoing.writeHead(503).end());
      const { method, headers } = incoming;
      const passed = request(seaweed.endpoint + incoming.url, { method, headers }, (reply) => {
        if (kind === "lose the reply") return void reply.resume().on("end", () => outgoing.destroy());
        outgoing.writeHead(reply.statusCode, reply.headers);
        if (kind !== "cut") return void reply.pipe(outgoing);
        reply.once("data", (chunk) => outgoing.write(chunk, () => [outgoing, reply].map((end) => end.destroy())));
      });
      incoming.pipe(passed.on("error", () => outgoing.destroy()));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.close().closeAllConnections());
    return { endpoint: `http://127.0.0.1:${server.address().port}`, calls };
  }

  test("saves, lists, proves, opens and removes, encrypted and one fleet at a time", async () => {
    const bucket = await seaweed.bucket();
    const vault = await vaultOf(bucket.settings);
    const stages = new Map();
    const onProgress = ({ stage, bytes }) => stages.set(stage, bytes);
    const small = await vault.save(DETAILS, streamOf("a private conversation"));
    const large = await vault.save({ ...DETAILS, createdAt: 5000 }, streamOf(LARGE), { onProgress });
    expect([...stages]).toEqual([
      ["saving", LARGE.length],
      ["checking", LARGE.length],
    ]);
    await vault.markProven(small.id, 7);

    const elsewhere = await vaultOf(bucket.settings);
    expect(await elsewhere.list()).toEqual([large, { ...small, provenAt: 7 }]);
    expect((await buffer(await elsewhere.open(large.id))).equals(LARGE)).toBe(true);
    const stored = await bucket.s3.getObject(`creel/acme/${small.id}.age`);
    expect(stored).toMatch(/^age-encryption.org/);
    expect(stored).not.toContain("private");
    expect(await (await vaultOf(bucket.settings, {}, "acm")).list()).toEqual([]);

    for (const each of [vault, elsewhere]) await each.remove(small.id);
    await vault.markProven(small.id, 9);
    expect(await bucket.keys()).toEqual([`creel/acme/${large.id}.age`, `creel/acme/${large.id}.json`]);
    expect(await elsewhere.list()).toEqual([large]);
    expect(await bucket.uploads()).toEqual([]);
  });

  test("lists more than a page, and reads each description once", async () => {
    const bucket = await seaweed.bucket();
    const { endpoint, calls } = await relay();
    const vault = await vaultOf({ ...bucket.settings, endpoint });
    for (let batch = 0; batch < 20; batch++)
      await Promise.all(Array.from({ length: 50 }, (_, n) => bucket.s3.putObject(`creel/acme/0-${batch}-${n}`, "x")));
    const { id } = await vault.save(DETAILS, streamOf("memory"));
    for (const _ of [1, 2]) expect(await vault.list()).toMatchObject([{ id }]);
    expect(calls.filter((call) => /^GET .*\.json/.test(call))).toHaveLength(1);
  });

  test.each([
    ["cut", (bytes) => bytes.subarray(0, -1)],
    ["damaged", (bytes) => bytes.map((byte, index) => (index === 300 ? ~byte : byte))],
  ])("hands on no byte of an archive that is %s", async (_, harm) => {
    const bucket = await seaweed.bucket();
    const vault = await vaultOf(bucket.settings);
    const { id } = await vault.save(DETAILS, streamOf(randomBytes(200_000)));
    const key = `creel/acme/${id}.age`;
    await bucket.s3.putObject(key, harm(new Uint8Array(await bucket.s3.getObjectArrayBuffer(key))));
    await expect(vault.open(id)).rejects.toMatchObject({ code: "backup_damaged" });
  });

  test.each(["fails", "is interrupted"])("keeps no part of an upload that %s", async (how) => {
    const bucket = await seaweed.bucket();
    const vault = await vaultOf(bucket.settings);
    const stop = new AbortController();
    async function* content() {
      yield LARGE;
      await expect.poll(bucket.uploads, { timeout: 60_000 }).toHaveLength(1);
      expect(await vault.list()).toEqual([]);
      if (how === "fails") throw new Error("connection lost");
      stop.abort(new Error("Interrupted"));
    }
    const saving = vault.save(DETAILS, Readable.from(content()), { signal: stop.signal });
    await expect(saving).rejects.toThrow(how === "fails" ? "connection lost" : "Interrupted");
    expect([await bucket.keys(), await bucket.uploads()]).toEqual([[], []]);
  });

  test("gets past a busy service, lost replies and a download that breaks", async () => {
    const bucket = await seaweed.bucket();
    const faults = [
      [/^PUT .*partNumber=2/, "busy"],
      [/^PUT .*partNumber=3/, "lose the reply"],
      [/^POST .*uploadId/, "lose the reply"],
      [/^GET .*\.age$/, "cut"],
      [/^GET .*\.age$/, "cut"],
    ];
    const { endpoint } = await relay((call) => faults[0]?.[0].test(call) && faults.shift()[1]);
    const vault = await vaultOf({ ...bucket.settings, endpoint });
    const { id } = await vault.save(DETAILS, streamOf(LARGE));
    expect(faults).toEqual([]);
    expect((await buffer(await vault.open(id))).equals(LARGE)).toBe(true);
  });

  test("says what is wrong with the credentials, the bucket or the address, before any work", async () => {
    const { settings } = await seaweed.bucket();
    const refusal = (backups, env) =>
      vaultOf({ ...settings, ...backups }, env)
        .then((vault) => vault.key())
        .catch(({ code, message, hint }) => `${code} ${message} ${hint}`);
    expect(await refusal({}, { CREEL_S3_ACCESS_KEY_ID: "" })).toMatch(/^storage_credentials .*KEY_ID is not set/);
    expect(await refusal({}, { CREEL_S3_SECRET_ACCESS_KEY: "wrong-secret" })).toMatch(/403 Signature.*Check CREEL_S3/);
    expect(await refusal({ url: "s3://no-such-bucket" })).toMatch(/NoSuchBucket\. Create the bucket/);
    expect(await refusal({ endpoint: `http://127.0.0.1:${await freePort()}` })).toMatch(
      /^storage_unreachable .*REFUSED/,
    );
  });

  test("a fleet's schedule and retention work from two machines, and a killed upload is cleared", async () => {
    const bucket = await seaweed.bucket();
    let hangsOn: RegExp | undefined;
    const { endpoint, calls } = await relay((call) => hangsOn?.test(call) && "hang");
    const schedule = { nightly: { cron: "0 3 * * *", job: "backup", keep: 1 } };
    const settings = { backups: { ...bucket.settings, endpoint }, schedule, pools: { web: {} } };
    const laptop = await testFleet(settings, { env: seaweed.env });
    const runner = laptop.elsewhere();
    await laptop.ok("up");
    const notes = join(laptop.home("acme-web-1"), "state/notes.bin");
    writeFileSync(notes, LARGE);

    // The first run is killed among its parts, and the second when it has them joined and unchecked.
    for (hangsOn of [/^PUT .*partNumber=2/, /^GET .*\.age$/]) {
      calls.length = 0;
      const { child, exited } = laptop.spawn("backup", "create");
      await expect.poll(() => calls.some((call) => hangsOn.test(call)), { timeout: 120_000 }).toBe(true);
      child.kill("SIGKILL");
      await exited;
      // The host's lock ends a moment after its holder.
      await expect.poll(async () => (await runner.creel("up", "--yes")).code, { timeout: 120_000 }).toBe(0);
    }
    hangsOn = undefined;
    expect([(await bucket.keys()).length, (await bucket.uploads()).length]).toEqual([3, 1]);
    expect((await runner.ok("backup", "list")).backups).toEqual([]);

    await laptop.ok("run", "nightly");
    await runner.ok("run", "nightly");
    const { backups } = await laptop.ok("backup", "list");
    expect(backups).toMatchObject([{ kind: "job-nightly" }]);
    const [{ id }] = backups;
    expect(await bucket.keys()).toEqual([`creel/acme/${id}.age`, `creel/acme/${id}.json`]);
    expect(await bucket.uploads()).toEqual([]);

    writeFileSync(notes, "overwritten");
    await laptop.ok("backup", "restore", "--backup", id);
    expect(readFileSync(notes).equals(LARGE)).toBe(true);

    writeFileSync(notes, "newer");
    await bucket.s3.putObject(`creel/acme/${id}.age`, "cut");
    const refused = await runner.creel("backup", "restore", "--backup", id, "--yes", "--json");
    expect(refused.json.error.code).toBe("backup_damaged");
    expect(readFileSync(notes, "utf8")).toBe("newer");
  });
});
