import { createHash, randomBytes } from "node:crypto";
import { chmodSync, mkdirSync, readdirSync, readFileSync, symlinkSync, truncateSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { create } from "tar";
import { describe, expect, test } from "vitest";
import { manifestSchema } from "../../src/host/release.ts";
import { Allowance } from "../../src/release/build/files.ts";
import { buildRelease } from "../../src/release/build/release.ts";
import { builtOf, containing, manifestOf, poolIn, problemsOf, skillText } from "../support/release.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const WEATHER = { "skills/weather/SKILL.md": skillText("weather"), "skills/weather/run.sh": "echo sun\n" };
const under = (manifest, folder) => Object.keys(manifest.files).filter((path) => path.startsWith(folder));

describe("a release's identity", () => {
  test("ignores place, time, umask, pool name, the order of keys and how accents are encoded", async () => {
    const here = tempDir({ ...WEATHER, "skills/weather/caf\u00e9": "" });
    const there = tempDir({ "skills/weather/cafe\u0301": "", ...WEATHER });
    chmodSync(join(here, "skills/weather/run.sh"), 0o755);
    chmodSync(join(there, "skills/weather/run.sh"), 0o700);
    utimesSync(join(there, "skills/weather/run.sh"), 1, 1);
    const a = await manifestOf(poolIn(here, { secrets: ["A", "B"], smoke: [{ prompt: "p", expect: "e" }] }));
    const b = await manifestOf(
      poolIn(there, { name: "x", secrets: ["B", "A"], smoke: [{ expect: "e", prompt: "p" }] }),
    );
    expect(b).toEqual(a);
    expect(manifestSchema.parse(a)).toEqual(a);
  });

  test.each([
    ["a skill's file", { "skills/weather/run.sh": "echo rain\n" }, {}, false],
    ["a smoke test", {}, { smoke: [{ http: "/readyz" }] }, false],
    ["the version", {}, { version: "2026.9.4" }, true],
    ["the declared secrets", {}, { secrets: ["KEY"] }, true],
    ["the npm plugins", {}, { plugins: ["plugin@1.0.0"] }, true],
    ["the config", { "openclaw.json": "{ logging: { level: 'warn' } }" }, { config: true }, true],
  ])("changes with %s", async (_, files, settings, needsRestart) => {
    const before = await manifestOf(poolIn(tempDir(WEATHER)));
    const after = await manifestOf(poolIn(tempDir({ ...WEATHER, ...files }), settings));
    expect(after.id).not.toBe(before.id);
    expect(after.runtime !== before.runtime).toBe(needsRestart);
  });

  test("holds: a file reads as it was hashed, or not at all", async () => {
    const dir = tempDir(WEATHER);
    const { release } = await buildRelease(poolIn(dir));
    for (const [path, { sha256, size }] of Object.entries(release.manifest.files)) {
      const bytes = await release.read(path);
      expect([createHash("sha256").update(bytes).digest("hex"), bytes.length]).toEqual([sha256, size]);
    }
    writeFiles(dir, { "skills/weather/run.sh": "echo fog\n" });
    await expect(release.read("skills/weather/run.sh")).rejects.toMatchObject({ code: "release_changed" });
  });
});

describe("a release's files", () => {
  test("include the launcher as it is, ready to run as a module", async () => {
    const { release } = await buildRelease(poolIn(tempDir(WEATHER)));
    const source = join(import.meta.dirname, "../../src/launcher");
    for (const entry of readdirSync(source, { withFileTypes: true }).filter((entry) => entry.isFile())) {
      expect(await release.read(`launcher/${entry.name}`)).toEqual(readFileSync(join(source, entry.name)));
    }
    expect(JSON.parse(await release.read("launcher/package.json"))).toMatchObject({ type: "module" });
  });

  test("keep odd names and executable bits, and leave out litter and secrets", async () => {
    const kept = ["SKILL.md", `${"deep/".repeat(60)}x`, "my résumé's $(file).txt", "run.sh"];
    const litter = [
      ".git/HEAD",
      "__pycache__/a.pyc",
      ".env",
      ".env.local",
      "prod.env",
      ".npmrc",
      ".DS_Store",
      "run.sh~",
      ".run.sh.swp",
    ];
    const dir = tempDir(Object.fromEntries([...kept, ...litter].map((p) => [`skills/w/${p}`, skillText("w")])));
    chmodSync(join(dir, "skills/w/run.sh"), 0o755);
    const manifest = await manifestOf(poolIn(dir));
    expect(under(manifest, "skills/")).toEqual(kept.map((path) => `skills/w/${path}`));
    expect(under(manifest, "skills/").filter((path) => manifest.files[path].executable)).toEqual(["skills/w/run.sh"]);
  });

  test("follow symlinks inside the skills folder", async () => {
    const dir = tempDir({ ...WEATHER, "skills/_shared/lib.sh": "shared" });
    symlinkSync("../_shared", join(dir, "skills/weather/lib"));
    const { release } = await buildRelease(poolIn(dir));
    expect(String(await release.read("skills/weather/lib/lib.sh"))).toBe("shared");
  });

  test("refuse bad symlinks and names, each by name", async () => {
    const dir = tempDir({ ...WEATHER, "skills-old/x": "", "skills/.env": "", "skills/weather/a\\b": "" });
    writeFiles(dir, { "skills/weather/a\nb": "" });
    const links = { out: "../../skills-old/x" };
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(dir, "skills/weather", name));
    expect(await problemsOf(poolIn(dir))).toEqual(
      [
        "a\\x0ab  The name holds a control character",
        "a\\b  The name holds a control character or a backslash",
        "out  This symlink leaves skills",
      ].map((text) => expect.stringContaining(`skills/weather/${text}`)),
    );
  });

  test("are named when they are left out, unless they are litter", async () => {
    const extra = ["assets/build.env", "table.bak", "py/pyvenv.cfg", ".tox/a", ".DS_Store", ".git/HEAD"];
    const dir = tempDir({ ...WEATHER, ...Object.fromEntries(extra.map((path) => [`skills/weather/${path}`, ""])) });
    const links = { broken: "nowhere", env: "assets/build.env", self: "self", up: "..", "py/python": process.execPath };
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(dir, "skills/weather", name));
    mkdirSync(join(dir, "skills/weather/output"));
    const { manifest, warnings } = await builtOf(poolIn(dir));
    expect(under(manifest, "skills/")).toEqual(Object.keys(WEATHER));
    expect(warnings).toEqual(
      containing(
        "leaves out weather/.tox and weather/py. Environments",
        "leaves out weather/assets/build.env. Such files",
        "leaves out weather/broken, weather/env, weather/self and weather/up. These symlinks",
        "leaves out weather/output. A release holds no empty",
        "leaves out weather/table.bak. These look",
      ),
    );
  });

  test("stop at the limits on size and number", async () => {
    const dir = tempDir(WEATHER);
    truncateSync(join(dir, "skills/weather/run.sh"), 513 * 2 ** 20);
    expect(await problemsOf(poolIn(dir))).toEqual([expect.stringMatching(/run.sh takes .* 512 MiB/)]);
    const allowance = new Allowance();
    for (let i = 0; i < 50_000; i++) allowance.spend("file", 1);
    expect(() => allowance.spend("file", 1)).toThrow("50000 files");
  });
});

describe("plugins", () => {
  const PLUGIN = {
    "package/openclaw.plugin.json": '{ "id": "notes", "configSchema": {} }',
    "package/index.js": "export default {};",
    "package/empty.txt": "",
    "package/.env": "KEY=1",
  };
  const withPlugins = (dir, ...names) => poolIn(dir, { skills: [], plugins: names.map((n) => join(dir, n)) });
  const pack = (dir, options = {}, paths = ["package"]) =>
    create({ cwd: dir, file: join(dir, "p.tgz"), gzip: true, ...options }, paths);

  test("give the same release from a folder and from its tarball", async () => {
    const dir = tempDir(PLUGIN);
    await pack(dir);
    const manifest = await manifestOf(withPlugins(dir, "package"));
    expect(under(manifest, "plugins/").filter((path) => !path.startsWith("plugins/creel/"))).toEqual(
      ["empty.txt", "index.js", "openclaw.plugin.json"].map((name) => `plugins/notes/${name}`),
    );
    expect(await manifestOf(withPlugins(dir, "p.tgz"))).toEqual(manifest);
    expect(await problemsOf(withPlugins(dir, "package", "p.tgz"))).toEqual([
      expect.stringContaining("is also that of"),
    ]);
  });

  test("give back each file of a tarball that is too large for memory", async () => {
    const files = { "package/a.bin": randomBytes(5_000_001), "package/b.bin": randomBytes(5_000_002) };
    const dir = tempDir({ ...PLUGIN, ...files });
    await pack(dir, { gzip: { level: 0 } });
    const { release, warnings } = await buildRelease(withPlugins(dir, "p.tgz"));
    for (const [path, bytes] of Object.entries(files)) {
      expect(bytes.equals(await release.read(path.replace("package", "plugins/notes")))).toBe(true);
    }
    expect(warnings).toEqual(containing("leaves out package/.env"));
  });

  test("are refused by the size of a huge manifest", async () => {
    const dir = tempDir(PLUGIN);
    truncateSync(join(dir, "package/openclaw.plugin.json"), 400_000_000);
    expect(await problemsOf(withPlugins(dir, "package"))).toEqual(containing("plugin.json is larger than 8 MiB"));
  });

  test("ship a JSON5 manifest as strict JSON", async () => {
    const dir = tempDir({ "p/openclaw.plugin.json": "\uFEFF{ id: 'notes', configSchema: {}, } // ours" });
    const { release } = await buildRelease(withPlugins(dir, "p"));
    expect(JSON.parse(await release.read("plugins/notes/openclaw.plugin.json")).id).toBe("notes");
  });

  test("warn when an npm spec is not pinned or a dependency is missing", async () => {
    const dir = tempDir({ ...PLUGIN, "package/package.json": '{ "dependencies": { "left-pad": "1" } }' });
    const plugins = ["b@^1.0.0", "@scope/a@1.2.3-rc.1", "@scope/c", join(dir, "package")];
    const { release, warnings } = await buildRelease(poolIn(dir, { skills: [], plugins }));
    expect(release.manifest.npmPlugins).toEqual(["@scope/a@1.2.3-rc.1", "@scope/c", "b@^1.0.0"]);
    expect(warnings).toEqual(
      ["@scope/c is not", "b@^1.0.0 is not", "leaves out .env", "left-pad"].map((text) =>
        expect.stringContaining(text),
      ),
    );
  });

  test("are refused without a sound manifest or archive", async () => {
    const dir = tempDir({ ...PLUGIN, "bare/index.js": "", "bad/openclaw.plugin.json": '{ "id": "../x" }' });
    await pack(dir);
    writeFiles(dir, { "cut.tgz": readFileSync(join(dir, "p.tgz")).subarray(0, 150), "page.tgz": "<html>" });
    expect(await problemsOf(withPlugins(dir, "bare", "bad", "cut.tgz", "page.tgz", "gone"))).toEqual(
      [
        "bare  This has no openclaw.plugin.json",
        "configSchema is missing",
        "id is missing or malformed",
        "cut.tgz  This is not a readable tarball",
        "page.tgz  This is not a readable tarball",
        "gone  This plugin does not exist",
      ].map((text) => expect.stringContaining(text)),
    );
  });

  test("are refused when a tarball holds links or paths that leave it", async () => {
    const dir = tempDir({ ...PLUGIN, outside: "" });
    symlinkSync("index.js", join(dir, "package/link"));
    await pack(dir, { preservePaths: true }, ["package", "package/../outside"]);
    expect((await problemsOf(withPlugins(dir, "p.tgz"))).sort()).toEqual(
      ["outside  This path leaves the archive", "link  This is a link"].map((text) => expect.stringContaining(text)),
    );
  });
});
