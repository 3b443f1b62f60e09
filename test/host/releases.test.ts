import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import {
  chmodSync,
  existsSync,
  globSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { describeDamage } from "../../src/host/damage.ts";
import { EMPTY_RECORD } from "../../src/host/record.ts";
import { standinPackage } from "../support/standin.ts";
import { tempDir, writeFiles } from "../support/temp.ts";
import { bringUp, install, preparedHost, releaseOf, SETUP, signal, skill } from "./fixtures.ts";

const intact = async (host) => (await host.inspect(signal)).current.intact;

test("awkward paths and executable bits arrive intact, whether sent or copied", async () => {
  const { host, home } = await preparedHost();
  const names = ["a b's $x.txt", "café/日本語.md", "-rf", `${"long/".repeat(60)}${"n".repeat(200)}`, "run.sh"];
  const files = Object.fromEntries(names.map((name) => [`skills/greet/${name}`, name]));
  const [first, second] = [await releaseOf(files), await releaseOf({ ...files, ...skill("more") })];
  await install(host, first);
  await install(host, second, first);
  expect(await intact(host)).toBe(true);
  for (const name of names) expect(readFileSync(join(home, "current/skills/greet", name), "utf8")).toBe(name);
  expect(statSync(join(home, "current/skills/greet/run.sh"))).toMatchObject({ nlink: 1, mode: 0o100700 });
  expect((await host.releases.download(second.manifest.id, signal)).manifest).toEqual(second.manifest);
});

test("every kind of edit is drift, which an upload mends", async () => {
  const { host, home } = await preparedHost();
  const release = await releaseOf();
  const dir = join(home, "current/skills/greet");
  await install(host, release);
  writeFiles(dir, { "__pycache__/a.pyc": "" });
  expect(await intact(host)).toBe(true);

  for (const edit of [
    () => writeFiles(dir, { "SKILL.md": "edited" }),
    () => writeFiles(dir, { extra: "" }),
    () => rmSync(join(dir, "SKILL.md")),
    () => chmodSync(join(dir, "SKILL.md"), 0o755),
    () => symlinkSync("SKILL.md", join(dir, "link")),
  ]) {
    edit();
    expect(await intact(host), String(edit)).toBe(false);
    await host.releases.upload(release, undefined, signal);
    expect(await intact(host), String(edit)).toBe(true);
  }
  expect(globSync("set-aside/release-*/skills/greet/extra", { cwd: home })).toHaveLength(1);
});

test("an edited release is neither handed out nor copied from", async () => {
  const { host, home } = await preparedHost();
  const [first, second] = [await releaseOf(), await releaseOf(skill("more"))];
  await install(host, first);
  writeFiles(home, { "current/skills/greet/SKILL.md": "edited" });
  await expect(host.releases.download(first.manifest.id, signal)).rejects.toMatchObject({ code: "release_missing" });
  await install(host, second, first);
  expect(await intact(host)).toBe(true);
});

test("wrong content or a cut connection leaves no release", async () => {
  const { host, home, sandbox } = await preparedHost();
  const release = await releaseOf({ "skills/greet/data.bin": randomBytes(20_000_000) });
  const wrong = { manifest: release.manifest, stream: (path) => [Buffer.alloc(release.manifest.files[path].size)] };
  await expect(host.releases.upload(wrong, undefined, signal)).rejects.toThrow("do not match");

  const upload = host.releases.upload(release, undefined, signal).catch((error) => error);
  while (readdirSync(join(home, "tmp")).length === 0) await new Promise(setImmediate);
  sandbox.dropSsh();
  expect(await upload).toMatchObject({ code: "host_unreachable" });
  await expect.poll(() => readdirSync(join(home, "tmp")), { timeout: 60_000 }).toEqual([]);
  expect(readdirSync(join(home, "releases"))).toEqual([]);
});

test.for([10, 500_000])("nothing follows a record that could not be written (%i bytes to send)", async (size) => {
  const { host, home } = await preparedHost();
  const [first, second] = [await releaseOf(), await releaseOf(skill("more"))];
  const third = await releaseOf({ "skills/greet/data.bin": randomBytes(size) });
  await install(host, second);
  await install(host, first);
  const changes = [
    (releases) => releases.upload(third, first.manifest, signal),
    (releases) => releases.activate(second.manifest.id, signal),
    (releases) => releases.remove([second.manifest.id], signal),
  ];
  const afterRecord = async (change) => {
    const { written, releases } = host.startWritingRecord(EMPTY_RECORD, signal);
    return (await Promise.allSettled([written, change(releases)])).map(({ reason }) => reason?.message);
  };
  await afterRecord(() => {});
  const before = await host.inspect(signal);

  rmSync(join(home, "record.json"));
  writeFiles(home, { "record.json/in-the-way": "" });
  const refusal = expect.stringContaining("could not write record.json");
  for (const change of changes) expect(await afterRecord(change)).toEqual([refusal, refusal]);
  rmSync(join(home, "record.json"), { recursive: true });
  expect(await host.inspect(signal)).toMatchObject({ releases: before.releases, current: before.current });

  for (const change of changes.slice(0, 2)) expect(await afterRecord(change)).toEqual([undefined, undefined]);
  const { releases, current } = await host.inspect(signal);
  expect([releases.length, current.manifest.id]).toEqual([3, second.manifest.id]);
});

test("only an id names a release, and the current one stays", async () => {
  const { host } = await preparedHost();
  const release = await releaseOf();
  await install(host, release);
  await expect(host.releases.remove(["../state"], signal)).rejects.toMatchObject({ code: "release_missing" });
  await host.releases.remove([release.manifest.id], signal);
  expect(await intact(host)).toBe(true);
});

test("a migrated config goes with the last release that needs it", async () => {
  const { host, home } = await preparedHost();
  const release = await releaseOf();
  await install(host, release);
  const kept = `${release.manifest.runtime}.0123.json`;
  writeFiles(join(home, "migrations"), { [kept]: "{}", "feedfacefeed.0123.json": "{}" });
  await host.releases.remove([], signal);
  expect(readdirSync(join(home, "migrations"))).toEqual([kept]);
});

test("npm installs a plugin without its scripts, and a failed install leaves nothing", async () => {
  const { host, cacheDir } = await preparedHost();
  const source = tempDir({
    "package/package.json": '{ "name": "p", "version": "1.0.0", "scripts": { "postinstall": "exit 1" } }',
    "package/openclaw.plugin.json": '{ "id": "p", "configSchema": { "type": "object" } }',
  });
  const base = await releaseOf();
  const release = { ...base, manifest: { ...base.manifest, npmPlugins: [`file:${source}/p.tgz`] } };
  const plugins = () => readdirSync(join(cacheDir, "runtimes")).filter((name) => /^plugin-(?!.*lock)/.test(name));
  await expect(install(host, release)).rejects.toThrow(/acme-1 could not install release.*ENOENT/s);
  expect(plugins()).toEqual([]);

  execFileSync("tar", ["-czf", "p.tgz", "package"], { cwd: source });
  await install(host, release);
  const { output } = await host.run('openclaw --version && cat "$CREEL_HOME/run/openclaw.json"', signal);
  expect(output).toContain(join(cacheDir, "runtimes", plugins()[0], "node_modules/p"));

  rmSync(join(cacheDir, "runtimes", plugins()[0], "node_modules/p/openclaw.plugin.json"));
  expect(await host.releases.validate(base.manifest.id, signal)).toEqual([expect.stringContaining("not an OpenClaw")]);
});

test("the image's own OpenClaw is copied, and goes with its last release", async () => {
  const prefix = tempDir({ "bin/.keep": "" });
  const given = standinPackage(join(prefix, "lib/node_modules/openclaw"), "2026.1.1");
  chmodSync(join(given, "openclaw.mjs"), 0o755);
  symlinkSync(join(given, "openclaw.mjs"), join(prefix, "bin/openclaw"));
  const { host, home, machine } = await preparedHost({ env: { PATH: `${prefix}/bin:${process.env.PATH}` } });
  Object.assign(machine.env, { CREEL_RUNTIMES: "" });
  const runtime = join(home, "runtimes/openclaw-2026.1.1");
  writeFiles(`${runtime}.partial`, { "node_modules/openclaw/half": "" });

  await host.prepare({ ...SETUP, openclaw: "2026.1.1" }, signal);
  expect(readdirSync(join(runtime, "node_modules/openclaw"))).toEqual(readdirSync(given));
  const release = await releaseOf({}, { version: "2026.1.1" });
  await host.releases.upload(release, undefined, signal);
  await host.releases.remove([], signal);
  expect(existsSync(runtime)).toBe(true);
  await host.releases.remove([release.manifest.id], signal);
  expect([existsSync(runtime), existsSync(given)]).toEqual([false, true]);
});

test("an edit that the manifest was rewritten to cover is still drift, and is not handed out", async () => {
  const { host, home } = await preparedHost();
  const [release, forged] = [await releaseOf(), await releaseOf({ "skills/greet/extra": "planted" })];
  const { id } = release.manifest;
  await install(host, release);
  writeFiles(join(home, "current"), {
    "skills/greet/extra": "planted",
    "release.json": `${JSON.stringify({ ...forged.manifest, id })}\n`,
  });
  expect(await intact(host)).toBe(false);
  await expect(host.releases.download(id, signal)).rejects.toMatchObject({ code: "release_missing" });
});

test("a gateway that still lists the stamp from before a switch vouches for no release, even the same one", async () => {
  const { host, home } = await preparedHost();
  const release = await releaseOf();
  await bringUp(host, release);
  const stamp = () => join(home, "stamp", ...readdirSync(join(home, "stamp")));
  const before = stamp();
  await host.releases.activate(release.manifest.id, signal);
  expect((await host.gateway.skills(signal)).release).toBe(release.manifest.id);
  renameSync(stamp(), before);
  expect((await host.gateway.skills(signal)).release).toBeUndefined();
});

test("a release whose OpenClaw is gone from the cache is not intact, and is not called edited", async () => {
  const { host, cacheDir, home } = await preparedHost();
  await install(host, await releaseOf());
  const damage = async () => describeDamage((await host.inspect(signal)).current);
  renameSync(join(cacheDir, "runtimes"), join(cacheDir, "aside"));
  expect(await intact(host)).toBe(false);
  expect(await damage()).toBe("is missing OpenClaw 2026.9.6 on the host");

  renameSync(join(cacheDir, "aside"), join(cacheDir, "runtimes"));
  expect(await intact(host)).toBe(true);
  rmSync(join(home, "current/skills/greet/SKILL.md"));
  expect(await damage()).toBe("was edited on the host");
});
