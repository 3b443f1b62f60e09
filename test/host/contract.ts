import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import type { Host, KeyPair, SshTarget } from "../../src/host/host.ts";
import { generateKeyPair } from "../../src/host/keys.ts";
import { EMPTY_RECORD } from "../../src/host/record.ts";
import type { Release } from "../../src/host/release.ts";
import { setupDigest } from "../../src/host/setup.ts";
import { GATEWAY_TOKEN } from "../../src/openclaw/gateway.ts";
import { Secret } from "../../src/support/secret.ts";
import { releaseOf, SECRETS, SETUP, signal, skill, untilReady } from "./fixtures.ts";

const BULK = { "skills/greet/data.bin": randomBytes(500_000), "skills/greet/run.sh": "echo hi\n" };
const ABSENT = "000000000000";

/**
 * What every `Host` promises, told as the life of one host, which boots its gateway twice.
 * `create` gives a new server, whose `connect` takes changes to its `SshTarget`, and `connectWith` another key.
 * Its model is the sandbox's.
 * One that runs no programs also has `hear`, which gives what a port of its loopback says, and `freeze`.
 */
export function hostContract(create) {
  let server: {
    connect(changes?: Partial<SshTarget>): Promise<Host>;
    connectWith(key: KeyPair): Promise<Host>;
    hear?(port: number): Promise<string>;
    freeze?(): void;
  };
  let host: Host;
  let first: Release;
  let second: Release;
  const state = () => host.inspect(signal);
  const say = (message) => host.gateway.chat({ message, conversation: "contract" }, signal);
  const ownSkills = async () =>
    (await host.gateway.skills(signal)).skills.flatMap(({ name, fromRelease }) => (fromRelease ? [name] : [])).sort();
  const switchTo = async ({ manifest }) => {
    await host.releases.activate(manifest.id, signal);
    await expect.poll(async () => (await host.gateway.skills(signal)).release, { timeout: 30_000 }).toBe(manifest.id);
  };

  beforeAll(async () => {
    server = await create();
    host = await server.connect();
    first = await releaseOf(BULK);
    second = await releaseOf({ ...BULK, ...skill("weather") });
  });
  afterAll(() => host?.[Symbol.asyncDispose]());

  test("an untouched host has nothing", async () => {
    const { diskUsedPercent, logins, ...rest } = await state();
    const workspace = { hashes: {}, skills: [] };
    expect(rest).toEqual({ record: EMPTY_RECORD, releases: [], service: "stopped", secrets: {}, workspace });
    expect(logins.keys).toContainEqual(expect.objectContaining({ key: logins.inUse, managed: false }));
    expect(diskUsedPercent).toBeGreaterThan(0);
    expect(diskUsedPercent).toBeLessThanOrEqual(100);
  });

  test("a key signs in from when it is added until it is revoked, and other lines stay", async () => {
    const before = await host.logins(signal);
    const pair = generateKeyPair();
    const bob = { key: pair.publicKey, name: "bob@laptop" };
    const own = { key: before.inUse, name: "" };
    await expect(server.connectWith(pair)).rejects.toMatchObject({ code: "ssh_auth_failed" });

    await host.editKeys({ add: [bob, own], revoke: [], everywhere: false }, signal);
    await using bobs = await server.connectWith(pair);
    const keys = [...before.keys, { ...bob, managed: true }, { ...own, managed: true }];
    expect((await bobs.inspect(signal)).logins).toEqual({ inUse: bob.key, keys });
    await host.editKeys({ add: [], revoke: [own.key], everywhere: false }, signal);
    await host.editKeys({ add: [], revoke: [bob.key], everywhere: true }, signal);
    expect(await host.logins(signal)).toEqual(before);
    await expect(server.connectWith(pair)).rejects.toMatchObject({ code: "ssh_auth_failed" });
  });

  test("the lock has one holder, and works before the host is prepared", async () => {
    await using other = await server.connect();
    const lock = await host.lock("ana's laptop", signal);
    expect(await other.lock("ci", signal)).toEqual({ heldBy: "ana's laptop" });
    await lock[Symbol.asyncDispose]();
    expect(lock.lost.aborted).toBe(false);
    await using next = await other.lock("ci", signal);
    expect(next.lost.aborted).toBe(false);
    expect(await host.lock("ana's laptop", signal)).toEqual({ heldBy: "ci" });
  });

  test("the lock keeps out a second holder on its own connection, and outlasts a script that fails", async () => {
    await using other = await server.connect();
    await using lock = await host.lock("ana's laptop", signal);
    expect(await host.lock("a job", signal)).toEqual({ heldBy: "ana's laptop" });
    await expect(host.releases.activate(ABSENT, signal)).rejects.toThrow();
    expect(await other.lock("ci", signal)).toEqual({ heldBy: "ana's laptop" });
    expect(lock.lost.aborted).toBe(false);
  });

  test("a closed connection loses its lock, and refuses further work", async () => {
    const other = await server.connect();
    const lock = await other.lock("ci", signal);
    await other[Symbol.asyncDispose]();
    expect(other.closed.aborted).toBe(true);
    await expect(other.inspect(signal)).rejects.toMatchObject({ code: "host_unreachable" });
    expect(lock.lost.aborted).toBe(true);
    await expect
      .poll(async () => (await host.lock("next", signal))[Symbol.asyncDispose]?.().then(() => "free"), {
        timeout: 60_000,
      })
      .toBe("free");
  });

  test("prepare can be repeated", async () => {
    await host.prepare(SETUP, signal);
    await host.prepare(SETUP, signal);
    expect(await state()).toMatchObject({ setup: setupDigest(SETUP), service: "stopped" });
  });

  test("the record and the secrets come back as written", async () => {
    const record = { ...EMPTY_RECORD, pending: { operation: "o'1\n\\n é", startedAt: 1, to: first.manifest.id } };
    const awkward = new Secret(' a "b"\n$c \\n é ');
    await host.writeRecord(record, signal);
    await host.writeSecrets({ ...SECRETS, AWKWARD: awkward }, signal);
    const found = await state();
    expect(found.record).toEqual(record);
    expect(found.secrets.AWKWARD.equals(awkward)).toBe(true);
  });

  test("model limits come back as written, and can be taken away", async () => {
    const limits = { timezone: "Asia/Tokyo", daily: 0.5, resumed: { day: "2026-01-31", daily: 1.25, monthly: 0 } };
    await host.writeModelLimits(limits, signal);
    expect((await state()).modelLimits).toEqual(limits);
    await host.writeModelLimits(undefined, signal);
    expect((await state()).modelLimits).toBeUndefined();
  });

  test("each reverse forward has a port of its own on the host, until it is closed", async () => {
    const script = (port) =>
      `net.connect(${port}, "127.0.0.1").on("error", (e) => console.log(e.code)).pipe(process.stdout)`;
    const hear = server.hear ?? (async (port) => (await host.run(`node -e '${script(port)}'`, signal)).output.trim());
    using one = await host.listen((stream) => stream.end("one").resume(), signal);
    const two = await host.listen((stream) => stream.end("two").resume(), signal);
    expect([await hear(one.port), await hear(two.port)]).toEqual(["one", "two"]);
    two[Symbol.dispose]();
    expect(await hear(two.port)).toBe("ECONNREFUSED");
  });

  test("upload never switches, and activate does", async () => {
    const { id } = first.manifest;
    await host.releases.upload(first, undefined, signal);
    expect(await state()).toMatchObject({ releases: [id], current: undefined });
    expect(await host.releases.manifest(id, signal)).toEqual(first.manifest);
    await host.releases.activate(id, signal);
    expect((await state()).current).toEqual({ manifest: first.manifest, intact: true });
  });

  test("a release that the host lacks is named as missing", async () => {
    expect(await host.releases.manifest(ABSENT, signal)).toBeUndefined();
    await expect(host.releases.download(ABSENT, signal)).rejects.toMatchObject({ code: "release_missing" });
    await expect(host.releases.activate(ABSENT, signal)).rejects.toMatchObject({ code: "release_missing" });
  });

  test("upload sends only what the base lacks, and download gives all of it", async () => {
    const { bytesSent } = await host.releases.upload(second, first.manifest, signal);
    expect(bytesSent).toBeLessThan(5000);
    const fetched = await host.releases.download(second.manifest.id, signal);
    expect(fetched.manifest).toEqual(second.manifest);
    expect((await fetched.read("skills/greet/data.bin")).equals(BULK["skills/greet/data.bin"])).toBe(true);
  });

  test("validate tells a good config from a bad one", async () => {
    const bad = await releaseOf({ "openclaw.json": '{ "noSuchSetting": true }' });
    await host.releases.upload(bad, first.manifest, signal);
    expect(await host.releases.validate(first.manifest.id, signal)).toEqual([]);
    expect(await host.releases.validate(bad.manifest.id, signal)).toEqual([expect.stringContaining("noSuchSetting")]);
    await host.releases.remove([bad.manifest.id], signal);
  });

  test("the gateway starts once, and serves the release", async () => {
    expect((await host.gateway.readiness(signal)).ready).toBe(false);
    await host.service.start(signal);
    await untilReady(host);
    await host.service.start(signal);
    await host.prepare(SETUP, signal);
    expect((await host.gateway.readiness(signal)).ready).toBe(true);
    expect(await state()).toMatchObject({ service: "running", launched: { runtime: first.manifest.runtime } });
    expect(await ownSkills()).toEqual(["greet"]);
    expect(await say("Say before")).toContain("before");
    expect(await host.service.tail(1, signal)).toHaveLength(1);
    expect(await host.telegramState(signal)).toEqual({ paired: [], queued: [] });
  });

  test("skills follow each switch with no restart, however long the gateway has had the last ones", async () => {
    for (const [release, skills] of [
      [second, ["greet", "weather"]],
      [first, ["greet"]],
    ]) {
      // OpenClaw looks where its links lead while its watchers settle, and never after.
      for (let asked = 0; asked < 3; asked++) await ownSkills().then(() => setTimeout(700));
      await switchTo(release);
      expect(await ownSkills()).toEqual(skills);
    }
  });

  test("skills outlive the old release", async () => {
    await switchTo(second);
    await host.releases.remove([first.manifest.id], signal);
    expect(await ownSkills()).toEqual(["greet", "weather"]);
    expect(await state()).toMatchObject({ releases: [second.manifest.id], current: { intact: true } });
  });

  test("a new token counts only after a reload", async () => {
    const [old, fresh] = [SECRETS[GATEWAY_TOKEN], new Secret("the-rotated-token")];
    await host.writeSecrets({ [GATEWAY_TOKEN]: fresh }, signal);
    expect(await host.gateway.accepts(fresh, signal)).toBe(false);
    await host.gateway.reloadSecrets(old, signal);
    expect(await host.gateway.accepts(old, signal)).toBe(false);
    expect(await ownSkills()).toContain("greet");
  });

  test("an archive travels, and brings back the conversation as it was", async () => {
    await host.archives.create("made", signal);
    const content = await buffer(await host.archives.read("made", signal));
    await host.archives.remove("made", signal);
    await expect(host.archives.restore("made", signal)).rejects.toMatchObject({ code: "archive_missing" });
    await host.archives.write("sent", Readable.from([content]), signal);
    expect(await say("Say after")).toContain("has 1 earlier message");

    await host.service.stop(signal);
    expect(await state()).toMatchObject({ service: "stopped", launched: undefined });
    expect((await host.gateway.readiness(signal)).ready).toBe(false);
    const once = await host.archives.restore("sent", signal);
    const twice = await host.archives.restore("sent", signal);
    expect(twice.setAside).not.toBe(once.setAside);

    const [older, newer] = [once, twice].map(({ setAside }) => setAside.split("/").at(-1));
    await host.archives.removeSetAside(older, signal);
    const copies = await host.archives.listSetAside(signal);
    expect(copies.map(({ name }) => name)).not.toContain(older);
    const { age } = copies.find(({ name }) => name === newer);
    expect(age > -1000 && age < 600_000).toBe(true);
    // A number is not used again while a later one stands, so the highest is always the newest.
    expect((await host.archives.restore("sent", signal)).setAside).toMatch(/sent\.3$/);

    await host.service.start(signal);
    await untilReady(host);
    expect(await say("Say again")).toContain("has 1 earlier message");
    expect(await ownSkills()).toEqual(["greet", "weather"]);
  });

  test("a frozen gateway is not busy, and a kill ends it without waking it", async () => {
    const { startedAt, age } = (await state()).process;
    expect(age >= 0 && age < 600_000).toBe(true);
    const pid = `node -p 'require(process.env.CREEL_HOME + "/launched.json").pid'`;
    if (server.freeze) server.freeze();
    else expect(await host.run(`kill -STOP $(${pid})`, signal)).toEqual({ exitCode: 0, output: "" });
    await expect
      .poll(state, { timeout: 30_000 })
      .toMatchObject({ service: "running", process: { startedAt, busy: false } });

    const farewells = async () => (await host.service.tail(500, signal)).filter((line) => line.includes("SIGTERM"));
    const before = await farewells();
    await host.service.kill(signal);
    expect(await state()).toMatchObject({ service: "stopped", process: undefined });
    await expect
      .poll(() => host.gateway.readiness(signal), { timeout: 30_000 })
      .toEqual({ ready: false, reason: expect.stringContaining("not listening") });
    expect(await farewells()).toEqual(before);
    await host.service.kill(signal);
    await host.sync(signal);
  });

  test("a replaced host key is the only one from the next connection on", async () => {
    const key = generateKeyPair();
    await host.replaceHostKey(key, signal);
    const old = server.connect({ trust: { keys: [host.hostKey] } });
    await expect(old).rejects.toMatchObject({ code: "host_key_mismatch" });
    await using again = await server.connect({ trust: { keys: [host.hostKey, key.publicKey] } });
    expect(again.hostKey).toBe(key.publicKey);
  });
}
