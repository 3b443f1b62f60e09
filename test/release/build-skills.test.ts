import { symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { buildRelease } from "../../src/release/build/release.ts";
import { builtOf, containing, manifestOf, poolIn, problemsOf, skillText } from "../support/release.ts";
import { tempDir } from "../support/temp.ts";

const withSkill = (text, settings = {}) => poolIn(tempDir({ "skills/w/SKILL.md": text }), settings);
const requiring = (yaml) => skillText("w", `metadata:\n  openclaw:\n    requires:${yaml}\n`);

test.each([
  ["no frontmatter", "# Weather\n", ":1  The frontmatter is missing"],
  ["a blank line first", `\n${skillText("w")}`, ":1  The frontmatter is missing"],
  ["unclosed frontmatter", "---\ndescription: d\n", ":1  The frontmatter is never closed"],
  ["bad YAML", "---\ndescription: d\nname: a: b\n---\n", ":3  The frontmatter is not valid YAML"],
  ["a repeated key", skillText("w", "name: again\n"), ":4  The frontmatter is not valid YAML"],
  ["an alias to nothing", skillText("w", "other: *x\n"), ":2  The frontmatter is not valid YAML"],
  ["a list", "---\n- a\n---\n", ":2  The frontmatter must be `key: value`"],
  ["no description", "---\nname: w\n---\n", ":1  The skill has no description"],
  ["a blank description", '---\nname: w\ndescription: " "\n---\n', ":3  The skill has no description"],
  ["a colour code", "---\n\x1b[1mdescription: d\n---\n", ":2  This line holds a control character"],
  ["too many bytes", skillText("w").padEnd(256_000), "  This holds 256001 bytes"],
  ["a legacy code page", Buffer.from(skillText("w"), "latin1"), ":5  This line is not UTF-8"],
])("refuses a SKILL.md with %s", async (_, text, problem) => {
  const problems = await problemsOf(withSkill(text, { smoke: [{ skill: "w" }] }));
  expect(problems).toEqual([expect.stringContaining(`skills/w/SKILL.md${problem}`)]);
});

test.each([
  ["no name", "---\ndescription: d\n---"],
  ["a colon in its description", "---\ndescription: Use when: it rains\n--- \n"],
  ["a description that starts with a star", "---\ndescription: *Really* useful\n---\n"],
  ["JSON metadata", skillText("w", 'metadata: {"openclaw": {"requires": {"bins": ["jq"]}}}\n')],
  ["another tool's metadata", skillText("w", "metadata: {author: someone}\n")],
  ["a description that starts with a hash", "---\ndescription: #1 for rain\n---\n"],
  ["an unclosed bracket", "---\nname: w\ndescription: [beta\n---\n"],
  ...[" []", ' ""', " false", "", "\n      env: {}", "\n      pip: []", "\n      bins: [7]"].map((yaml) => [
    `the requirement ${JSON.stringify(yaml)}`,
    requiring(yaml),
  ]),
  ["a flag for metadata", skillText("w", "metadata:\n  openclaw: true\n")],
  ["requirements between commas", requiring("\n      bins: jq, curl")],
])("accepts, as OpenClaw does, a SKILL.md with %s", async (_, text) => {
  expect(await builtOf(withSkill(text))).toMatchObject({
    manifest: { skills: [{ name: "w", folder: "w" }] },
    warnings: [],
  });
});

test.each([
  [requiring(" [jq]"), ":6  OpenClaw ignores metadata.openclaw.requires, which is not a mapping"],
  [requiring("\n      bin: [jq]"), ":7  OpenClaw ignores metadata.openclaw.requires.bin. Did you mean bins?"],
  [requiring("\n      env: { A: b }"), ":7  OpenClaw misreads metadata.openclaw.requires.env"],
  [skillText("w", "metadata: {openclaw: {requires: {bins: [jq]}}}\n"), ":4  OpenClaw ignores this metadata"],
])("ships a skill whose requirements OpenClaw would miss, with a warning: case %#", async (text, warning) => {
  expect(await builtOf(withSkill(text))).toMatchObject({
    manifest: { skills: [{ name: "w" }] },
    warnings: containing(warning),
  });
});

test("refuses a huge SKILL.md by its size alone", async () => {
  const pool = withSkill(skillText("w"));
  // The zeros that fill it would be a problem of their own if it were read.
  truncateSync(join(pool.skills[0], "w/SKILL.md"), 400_000_000);
  expect(await problemsOf(pool)).toEqual(containing("holds 400000000 bytes, and OpenClaw reads up to 256000"));
});

test.each([
  ["a byte-order mark", `\uFEFF${skillText("w")}`],
  ["CRLF", skillText("w").replaceAll("\n", "\r\n")],
  ["UTF-16", Buffer.from(`\uFEFF${skillText("w")}`, "utf16le")],
])("ships a SKILL.md saved with %s as clean UTF-8", async (_, text) => {
  const { release } = await buildRelease(withSkill(text));
  expect(await release.read("skills/w/SKILL.md")).toEqual(Buffer.from(skillText("w")));
});

test("finds skills where OpenClaw looks, and nowhere else", async () => {
  const folders = ["a/b/c/d/e/six", "top", "top/examples/inner", ".hidden/x", "node_modules/y"];
  const files = folders.map((folder) => [`skills/${folder}/SKILL.md`, "---\ndescription: d\n---\n"]);
  const dir = tempDir({ ...Object.fromEntries(files), "skills/README.md": "", "skills/_shared/lib.sh": "" });
  expect((await manifestOf(poolIn(dir))).skills).toMatchObject([
    { name: "six", folder: "a/b/c/d/e/six" },
    { name: "top", folder: "top" },
  ]);
});

test("refuses a skill that would hide Creel's stamp", async () => {
  const problems = await problemsOf(withSkill(skillText("creel-release-stamp")));
  expect(problems).toEqual([expect.stringContaining(`:2  The name "creel-release-stamp" is Creel's own`)]);
});

test("reports every problem at once", async () => {
  const dir = tempDir({
    "skills/copy/SKILL.md": skillText("weather", "version: 2\n"),
    "skills/lower/skill.md": skillText("lower"),
    "skills/weather/SKILL.md": skillText("weather"),
  });
  expect(await problemsOf(poolIn(dir, { smoke: [{ skill: "weather" }, { skill: "wether" }] }))).toEqual(
    [
      "skills/lower/skill.md  OpenClaw would not find this skill. Rename it to SKILL.md.",
      'skills/weather/SKILL.md:2  The name "weather" is taken by skills/copy/SKILL.md:2',
      '"skill: wether" names no skill in this release. Did you mean "weather"?',
    ].map((text) => expect.stringContaining(text)),
  );
});

test("refuses a missing skills folder", async () => {
  expect(await problemsOf(poolIn(tempDir()))).toEqual([expect.stringContaining("skills  This does not exist")]);
});

test.each([
  ["a repository", ["skills/a/SKILL.md", "docs/skill.md", "src/x.js", ".claude/skills/a/SKILL.md"], ["skills/a"], []],
  ["one skill", ["SKILL.md", "scripts/run.sh"], ["a"], []],
  ["one skill around another", ["SKILL.md", "b/SKILL.md"], ["a"], ["OpenClaw does not load b."]],
  ["a repository with a skill at its top", ["SKILL.md", "skills/b/SKILL.md"], ["skills/b"], ["leaves this out"]],
  ["a folder that is no skill", ["a/SKILL.md", "notes/x.md"], ["a"], ["There is no SKILL.md in notes"]],
  ["a hidden folder", [".mine/a/SKILL.md"], [], ["OpenClaw does not load .mine/a"]],
  ["too many folders", ["1/2/3/4/5/6/a/SKILL.md"], [], ["OpenClaw does not load 1/2/3/4/5/6/a"]],
  ["loose files", ["weather.md"], [], ["This holds no skill"]],
  ["a README", ["README.md", ".gitkeep"], [], []],
  ["two copies", ["a/SKILL.md", "old/a/SKILL.md"], ["a"], ["leaves out this copy of"]],
])("loads what OpenClaw would from %s", async (_, paths, folders, warnings) => {
  const dir = tempDir(
    Object.fromEntries(paths.map((path) => [`skills/${path}`, skillText(path.split("/").at(-2) ?? "a")])),
  );
  const built = await builtOf(poolIn(dir));
  expect(built.manifest.skills.map(({ folder }) => folder)).toEqual(folders);
  for (const folder of folders) expect(built.manifest.files).toHaveProperty([`skills/${folder}/SKILL.md`]);
  expect(built.manifest.files).not.toHaveProperty(["skills/SKILL.md"]);
  expect(built.warnings).toEqual(containing(...warnings));
});

test.each([
  ["a/SKILL.md", ["skills/a/SKILL.md"], "leaves out fleet.yaml, keys/ and openclaw.json."],
  ["SKILL.md", ["skills/a/SKILL.md", "skills/a/keys/ops.pub"], "leaves out fleet.yaml and openclaw.json."],
])("ships no config from a fleet's own folder with %s", async (skill, shipped, warning) => {
  const dir = tempDir({ [skill]: skillText("a"), "fleet.yaml": "", "openclaw.json": "{}", "keys/ops.pub": "" });
  const { manifest, warnings } = await builtOf(poolIn(dir, { skills: [dir] }));
  expect(Object.keys(manifest.files).filter((path) => path.startsWith("skills/"))).toEqual(shipped);
  expect(warnings).toEqual(containing(warning));
});

test("refuses to ship the file that a secret is read from", async () => {
  const dir = tempDir({ "skills/w/SKILL.md": skillText("w"), "skills/keys/model": "hush" });
  const pool = { ...poolIn(dir), secrets: { KEY: { file: join(dir, "skills/keys/model") } } };
  expect(await problemsOf(pool)).toEqual(containing("skills/keys/model  This holds the secret KEY"));
});

test("follows a symlink to a skill elsewhere, but none out of that skill", async () => {
  const dir = tempDir({ "skills/README.md": "", "store/w/SKILL.md": skillText("w"), "store/private": "" });
  symlinkSync("../store/w", join(dir, "skills/w"));
  expect((await manifestOf(poolIn(dir))).skills).toEqual([{ name: "w", folder: "w" }]);
  symlinkSync("../private", join(dir, "store/w/leak"));
  expect(await problemsOf(poolIn(dir))).toEqual(containing("skills/w/leak  This symlink leaves"));
});

test("refuses more skills than OpenClaw loads, unless its config raises the limit", async () => {
  const skills = Array.from({ length: 201 }, (_, i) => [`skills/s${i}/SKILL.md`, skillText(`s${i}`)]);
  const config = "{ skills: { limits: { maxSkillsLoadedPerSource: 250 } } }";
  const dir = tempDir({ ...Object.fromEntries(skills), "openclaw.json": config });
  expect(await problemsOf(poolIn(dir))).toEqual([expect.stringContaining("201 skills, and OpenClaw reads up to 200")]);
  expect((await manifestOf(poolIn(dir, { config: true }))).skills).toHaveLength(201);
});
