import { expect, test } from "vitest";
import { parseFleet } from "../../src/config/load.ts";
import { forInstance } from "../../src/launcher/layout.ts";
import { differences } from "../../src/plan/differences.ts";
import { buildRelease } from "../../src/release/build/release.ts";
import { buildReleases } from "../../src/release/pools.ts";
import { processZone } from "../../src/support/timezone.ts";
import { skillText } from "../support/release.ts";
import { tempDir } from "../support/temp.ts";

async function build(settings, files) {
  const pools = { staff: { instances: ["sales", "finance"] } };
  const config = parseFleet({ name: "acme", pools, ...settings }, { dir: tempDir(files) });
  const { releases, warnings } = await buildReleases({ config, build: buildRelease }, config.pools);
  const release = releases.get("staff");
  const of = (short) => forInstance(release.manifest, `acme-staff-${short}`);
  const text = async (path) => String(await release.read(path));
  return {
    manifest: release.manifest,
    of,
    text,
    warnings: warnings.map((line) => line.replace(/\S*\/creel-\w+\//g, "")),
  };
}

const CONFIGS = { openclaw: { config: ["base.json", "agents/${INSTANCE}.json"] } };

test("config files merge in order, and only the instance whose own file changed restarts", async () => {
  const base = { "base.json": '{ ui: { a: 1, list: [1, 2] }, agents: { defaults: { model: "a/small" } } }' };
  const own = (model) => ({
    ...base,
    "agents/sales.json": `{ ui: { list: [3] }, agents: { defaults: { model: "${model}" } } }`,
  });
  const [one, two] = [await build(CONFIGS, own("a/big")), await build(CONFIGS, own("a/huge"))];
  expect(JSON.parse(await one.text(one.of("sales").config))).toMatchObject({
    ui: { a: 1, list: [3] },
    agents: { defaults: { model: "a/big" } },
  });
  expect(JSON.parse(await one.text(one.of("finance").config)).agents.defaults.model).toBe("a/small");
  expect(two.of("sales").runtime).not.toBe(one.of("sales").runtime);
  expect(two.of("finance").runtime).toBe(one.of("finance").runtime);
  expect([differences(one.of("sales"), two.of("sales")), differences(one.of("finance"), two.of("finance"))]).toEqual([
    ["changes the config"],
    [],
  ]);
});

test("a problem is told once, in the file that has it", async () => {
  const files = {
    "base.json": '{ ui: { a: "${NOPE}" } }',
    "agents/sales.json": '{ ui: { b: "${NOR}" } }',
    "agents/finance.json": "{}",
  };
  const { message } = await build(CONFIGS, files).catch((error) => error);
  expect(message.split("\n")).toEqual([
    expect.stringMatching(/base.json .*NOPE/),
    expect.stringMatching(/sales.json .*NOR/),
  ]);
});

test("a bot token may be in one instance's config, and not in two", async () => {
  const telegram = '{ channels: { telegram: { botToken: "${BOT}" } } }';
  const settings = { ...CONFIGS, secrets: { BOT: { env: "BOT" } } };
  const files = { "base.json": "{}", "agents/sales.json": telegram, "agents/finance.json": "{}" };
  expect((await build(settings, files)).of("sales").reloadableSecrets).toContain("BOT");
  await expect(build(settings, { ...files, "agents/finance.json": telegram })).rejects.toMatchObject({
    code: "shared_channel_token",
  });
});

test.each([
  ["own/${INSTANCE}", /own\/sales does not exist, and no other instance has this path either/],
  ["own/$INSTANCE", /The only variable in a path is \$\{INSTANCE\}/],
  ["own/${INSTANCE}.md", /own\/finance.md is a file. Name a folder/],
])("the workspace %s is refused", async (workspace, message) => {
  await expect(build({ workspace }, { "own/finance.md": "" })).rejects.toThrow(message);
});

test("a later skills folder wins, and takes the whole earlier skill's place", async () => {
  const { manifest, of, warnings } = await build(
    { skills: ["vendor", "skills", "own/${INSTANCE}"], smoke: [{ skill: "quote" }] },
    {
      "vendor/old/SKILL.md": skillText("greet"),
      "vendor/old/extra.md": "",
      "vendor/tides/SKILL.md": skillText("tides"),
      "skills/greet/SKILL.md": skillText("greet"),
      "own/sales/quote/SKILL.md": skillText("quote"),
      "own/sales/tides/SKILL.md": skillText("tides"),
    },
  );
  expect(Object.keys(manifest.files).filter((path) => /^(skills|instances)/.test(path))).toEqual([
    "instances/acme-staff-sales/skills/greet/SKILL.md",
    "instances/acme-staff-sales/skills/quote/SKILL.md",
    "instances/acme-staff-sales/skills/tides/SKILL.md",
    "skills/greet/SKILL.md",
    "skills/tides/SKILL.md",
  ]);
  const skills = (short) => [of(short).skillsFolder, ...of(short).skills.map(({ folder }) => folder)];
  expect(skills("finance")).toEqual(["skills", "greet", "tides"]);
  expect(skills("sales")).toEqual(["instances/acme-staff-sales/skills", "greet", "tides", "quote"]);
  expect(warnings).toEqual(["skills/greet/SKILL.md  This replaces vendor/old/SKILL.md."]);
});

test.each([
  ["a/x", "b/x"],
  ["a/x", "b/x/y"],
  ["a/x/y", "b/x"],
])("the skills %s and %s cannot share a folder", async (one, two) => {
  const files = { [`${one}/SKILL.md`]: skillText("one"), [`${two}/SKILL.md`]: skillText("two") };
  const problem = new RegExp(`${two}/SKILL.md .*has the name of that of .*${one}`);
  await expect(build({ skills: ["a", "b"] }, files)).rejects.toThrow(problem);
});

test("later workspace folders win, persona files ship as UTF-8, and none needs a restart", async () => {
  const { of, text } = await build(
    { workspace: ["a", "own/${INSTANCE}", "z"] },
    {
      "a/SOUL.md": "shared",
      "own/sales/SOUL.md": Buffer.from("\uFEFFpirate\r\n", "utf16le"),
      "own/sales/AGENTS.md": "own rules",
      "z/AGENTS.md": "last rules",
    },
  );
  const read = (short) => Promise.all(["SOUL.md", "AGENTS.md"].map((path) => text(of(short).workspace[path])));
  expect([await read("sales"), await read("finance")]).toEqual([
    ["pirate\n", "last rules"],
    ["shared", "last rules"],
  ]);
  const bare = await build({}, {});
  expect(of("sales").runtime).toBe(bare.manifest.runtime);
  expect(differences(bare.manifest, of("sales"))).toEqual(["adds SOUL.md and AGENTS.md"]);
});

const long = (characters) => "x".repeat(characters);

test.each([
  [{ "SOUL.md": long(20_000), "USER.md": long(4000), "notes.md": long(90_000) }, undefined],
  [{ "SOUL.md": long(20_001) }, /SOUL.md {2}This has 20001 characters, and OpenClaw puts only 20000 .* raise/],
  [{ "USER.md": long(4001) }, /only 4000 in a prompt. Shorten it\.$/],
  [
    { "SOUL.md": long(20_000), "AGENTS.md": long(20_000), "MEMORY.md": long(20_000), "USER.md": "x" },
    /60001 characters together/,
  ],
  [{ "soul.md": "x" }, /Rename it to SOUL.md/],
  [{ "TOOLS.md": "x" }, /no longer reads/],
  [{ "SOUL.md": "x", "BOOTSTRAP.md": "x" }, /skips the first-run ritual/],
])("workspace %# gets its warning, if any", async (files, warning) => {
  const inside = Object.fromEntries(Object.entries(files).map(([path, text]) => [`w/${path}`, text]));
  expect((await build({ workspace: "w" }, inside)).warnings).toEqual(warning ? [expect.stringMatching(warning)] : []);
});

test("the config can raise the limit on a prompt", async () => {
  const files = { "w/SOUL.md": long(30_000), "c.json": "{ agents: { defaults: { bootstrapMaxChars: 30000 } } }" };
  expect((await build({ workspace: "w", openclaw: { config: "c.json" } }, files)).warnings).toEqual([]);
});

test("a new time zone restarts the gateway, and a fleet without one sets none", async () => {
  const [plain, zoned] = [await build({}, {}), await build({ timezone: "europe/berlin" }, {})];
  expect([plain.manifest.timezone, zoned.manifest.timezone]).toEqual([undefined, "Europe/Berlin"]);
  expect(zoned.manifest.runtime).not.toBe(plain.manifest.runtime);
  expect(["+02:00", "-10:00", "utc"].map(processZone)).toEqual(["Etc/GMT-2", "Etc/GMT+10", "UTC"]);
});
