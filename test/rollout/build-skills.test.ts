import { expect, test } from "vitest";
import { buildRelease } from "../../src/rollout/build/release.ts";
import { manifestOf, poolIn, problemsOf, skillText } from "../support/release.ts";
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
  ["an unclosed bracket", "---\nname: w\ndescription: [oops\n---\n", ":3  The frontmatter is not valid YAML"],
  ["a blank description", '---\nname: w\ndescription: " "\n---\n', ":3  The skill has no description"],
  ["a colour code", "---\n\x1b[1mdescription: d\n---\n", ":2  This line holds a control character"],
  ["requires as a list", requiring(" [jq]"), ":6  metadata.openclaw.requires must be a mapping"],
  [
    "a mistyped requirement",
    requiring("\n      bin: [jq]"),
    ":7  OpenClaw would ignore metadata.openclaw.requires.bin.",
  ],
  ["env as a mapping", requiring("\n      env: { A: b }"), ":7  metadata.openclaw.requires.env must be a list"],
  [
    "inline YAML metadata",
    skillText("w", "metadata: {openclaw: {requires: {bins: [jq]}}}\n"),
    ":4  OpenClaw would ignore",
  ],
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
  ["requirements between commas", requiring("\n      bins: jq, curl")],
])("accepts, as OpenClaw does, a SKILL.md with %s", async (_, text) => {
  expect((await manifestOf(withSkill(text))).skills).toMatchObject([{ name: "w", folder: "w" }]);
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
    "skills/1/2/3/4/5/6/7/SKILL.md": skillText("deep"),
    "skills/copy/SKILL.md": skillText("weather"),
    "skills/lower/skill.md": skillText("lower"),
    "skills/none/run.sh": "",
    "skills/weather/SKILL.md": skillText("weather"),
  });
  expect(await problemsOf(poolIn(dir, { smoke: [{ skill: "weather" }, { skill: "wether" }] }))).toEqual(
    [
      "7/SKILL.md  This is over 6 folders deep",
      "skills/lower/skill.md  OpenClaw would not find this skill. Rename it to SKILL.md.",
      "skills/none  This has no SKILL.md",
      'skills/weather/SKILL.md:2  The name "weather" is taken by skills/copy/SKILL.md:2',
      '"skill: wether" names no skill in this release. Did you mean "weather"?',
    ].map((text) => expect.stringContaining(text)),
  );
});

test("refuses a missing skills folder, and one that is itself a skill", async () => {
  expect(await problemsOf(poolIn(tempDir()))).toEqual([expect.stringContaining("skills  This does not exist")]);
  const dir = tempDir({ "skills/SKILL.md": skillText("w") });
  expect(await problemsOf(poolIn(dir))).toEqual([expect.stringContaining("would hide every other skill")]);
});

test("refuses more skills than OpenClaw loads, unless its config raises the limit", async () => {
  const skills = Array.from({ length: 201 }, (_, i) => [`skills/s${i}/SKILL.md`, skillText(`s${i}`)]);
  const config = "{ skills: { limits: { maxSkillsLoadedPerSource: 250 } } }";
  const dir = tempDir({ ...Object.fromEntries(skills), "openclaw.json": config });
  expect(await problemsOf(poolIn(dir))).toEqual([expect.stringContaining("201 skills, and OpenClaw reads up to 200")]);
  expect((await manifestOf(poolIn(dir, { config: true }))).skills).toHaveLength(201);
});
