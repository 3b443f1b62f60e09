import { chmodSync, globSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { describe, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { generateKeyPair } from "../../src/host/keys.ts";
import { sandboxServer } from "../host/fixtures.ts";
import { startModel } from "../openclaw/model.ts";
import { checkout, skill, testFleet } from "../support/cli.ts";
import { HetznerEmulator } from "../support/hetzner/emulator.ts";
import { noMachines } from "../support/machines.ts";
import { lacks } from "../support/requires.ts";
import { testSandbox } from "../support/sandbox.ts";
import { startSeaweedFs, WEED } from "../support/seaweedfs.ts";
import { standinCache } from "../support/standin.ts";
import { tempDir, writeFiles } from "../support/temp.ts";
import { follow, GUIDES } from "./follow.ts";
import { readerOf } from "./reader.ts";

const SOUL = "# Soul\nBe brief.\n";
const FILES = { ...skill("hello"), "workspace/SOUL.md": SOUL };

/** A fleet like the one that the first guide leaves, up on stand-in gateways. */
async function runningFleet(settings = {}) {
  const start = { workspace: "./workspace", smoke: [{ skill: "hello" }], pools: { main: { instances: 1 } } };
  const fleet = await testFleet({ ...start, ...settings }, { files: FILES, env: { HOME: tempDir() } });
  await fleet.ok("up");
  return fleet;
}

/** For each guide, what its prose asks of the reader. Each takes a running fleet. */
const ON_A_FLEET = {
  async adopt(fleet) {
    writeFiles(fleet.env.HOME, {
      ".openclaw/openclaw.json": JSON.stringify({
        meta: { lastTouchedVersion: "2026.9.6" },
        skills: { entries: { tides: { apiKey: "the-key-of-the-old-agent" } } },
      }),
      ".openclaw/workspace/SOUL.md": "A keeper.\n",
    });
    const reader = readerOf(fleet);
    async function after(printed) {
      reader.merge(parse(/^pools:\n( .*\n)+/m.exec(printed)[0]));
      await fleet.ok("deploy");
    }
    await follow("adopt", reader, { "creel adopt": { after } });
    expect(readFileSync(join(fleet.dir, "keeper/workspace/SOUL.md"), "utf8")).toBe("A keeper.\n");
  },

  ansible: (fleet) => follow("ansible", readerOf(fleet)),

  autoscale: (fleet) => follow("autoscale", readerOf(fleet)),

  async ci(fleet) {
    await follow("ci", readerOf(fleet), {
      "creel deploy": { before: () => fleet.write(skill("hello", { needs: "figlet-ng" })), exits: 3 },
    });
    fleet.write(FILES);
  },

  move(fleet) {
    const reader = readerOf(fleet);
    return follow("move", reader, {
      "creel move": { before: () => reader.merge({ pools: { main: { region: "tokyo" } } }) },
    });
  },

  async persona(fleet) {
    const edited = `${SOUL}Answer in German.\n`;
    await follow("persona", readerOf(fleet), {
      "creel workspace diff": {
        before: () => writeFiles(fleet.home("acme-main-1"), { "state/workspace/SOUL.md": edited }),
      },
    });
    expect(readFileSync(join(fleet.dir, "workspace/SOUL.md"), "utf8")).toBe(edited);
  },

  previews: (fleet) => follow("previews", readerOf(fleet)),

  async secrets(fleet) {
    const bin = tempDir({ vault: "#!/bin/sh\necho the-search-key\n" });
    chmodSync(join(bin, "vault"), 0o755);
    fleet.env.PATH = bin + delimiter + fleet.env.PATH;
    const setKey = (key) =>
      fleet.write({ ".env": `OPENAI_API_KEY=${key}\nTELEGRAM_1=one-bot\nTELEGRAM_2=another-bot\n` });
    async function before() {
      setKey("the-first-model-key");
      await fleet.ok("deploy");
      setKey("the-second-model-key");
    }
    await follow("secrets", readerOf(fleet), { "creel secrets rotate": { before } });
  },

  sleep: (fleet) => follow("sleep", readerOf(fleet)),

  async spend(fleet) {
    const model = await startModel();
    onTestFinished(model.close);
    model.usage = { prompt_tokens: 1_500_000, completion_tokens: 40_000 };
    const models = [{ id: "m", name: "m", cost: { input: 3, output: 15 } }];
    const local = { baseUrl: model.url, api: "openai-completions", apiKey: "none", models };
    const config = { models: { providers: { local } }, agents: { defaults: { model: "local/m" } } };
    fleet.write({ "openclaw.json": JSON.stringify(config) });
    await follow("spend", readerOf(fleet, { openclaw: { config: "./openclaw.json" } }), {
      "creel usage": { before: () => fleet.ok("chat", "main-1", "Read everything") },
    });
  },

  upgrade: (fleet) => follow("upgrade", readerOf(fleet)),
};

/** These take a bucket too. */
const WITH_A_BUCKET = {
  async backups(fleet, backups) {
    const before = async (command) => command.replace(/\S+$/, (await fleet.ok("backup", "list")).backups.at(-1).id);
    await follow("backups", readerOf(fleet, { backups }), { "creel backup restore": { before } });
  },

  async team(fleet, backups) {
    const identity = await generateIdentity();
    fleet.env.CREEL_BACKUP_KEY = identity;
    for (const name of ["ana", "ci"]) fleet.write({ [`keys/${name}.pub`]: `${generateKeyPair().publicKey} ${name}\n` });
    await follow(
      "team",
      readerOf(fleet, { backups: { ...backups, recipients: [await identityToRecipient(identity)] } }),
    );
  },
};

/** Guides share a fleet where one leaves it as the next expects it. */
const JOURNEYS = [
  { guides: ["upgrade", "ci", "ansible", "previews", "persona", "move", "adopt"], openclaw: { version: "2026.9.4" } },
  { guides: ["secrets", "spend", "sleep", "autoscale"] },
];

for (const { guides, ...settings } of JOURNEYS) {
  test(guides.join(", "), async () => {
    const fleet = await runningFleet(settings);
    for (const name of guides) await ON_A_FLEET[name](fleet);
  });
}

describe.skipIf(lacks(WEED))("with a bucket", () => {
  test("backups, team", async () => {
    await using s3 = await startSeaweedFs();
    const { settings } = await s3.bucket();
    const fleet = await runningFleet();
    Object.assign(fleet.env, s3.env);
    for (const guide of Object.values(WITH_A_BUCKET)) await guide(fleet, settings);
  });
});

/** These start with no fleet. */
const FROM_NOTHING = {
  async "own-machines"() {
    const [sandbox, key] = [await testSandbox({ cacheDir: standinCache() }), generateKeyPair()];
    const machines = [await sandboxServer(sandbox, key), await sandboxServer(sandbox, key)];
    const HOME = tempDir({
      ".ssh/id_ed25519": key.privateKey.reveal(),
      ".ssh/known_hosts": machines.map(({ endpoint, hostKey }) => `[127.0.0.1]:${endpoint.port} ${hostKey}\n`).join(""),
    });
    const [first, second] = machines.map(({ endpoint }) => ({ ...endpoint, sudo: false }));
    const project = checkout({ name: "acme" }, { files: FILES, env: { PATH: process.env.PATH, HOME } });
    await follow(
      "own-machines",
      readerOf(project, { pools: { office: { hosts: [first, { name: "finance", ...second }] } } }),
    );
  },

  /** The emulator has no machines to prepare, so `up` is declined, and `destroy` runs on the sandbox. */
  async cloud() {
    const machines = { ...noMachines, address: () => expect.unreachable("No server may be created.") };
    await using hetzner = new HetznerEmulator({ machines });
    const provider = { url: await hetzner.listen() };
    const files = { ...FILES, ".env": `HCLOUD_TOKEN=${hetzner.token}\n` };
    const project = checkout({ name: "acme" }, { files, env: { PATH: process.env.PATH, HOME: tempDir() } });
    const reader = readerOf(project, { provider });
    await follow("cloud", reader, {
      "creel up": { answer: "", exits: 2 },
      "creel destroy": { before: async () => Object.assign(reader, readerOf(await runningFleet())) },
    });
  },
};

for (const [name, guide] of Object.entries(FROM_NOTHING)) test(name, guide);

test("every guide with a console block is followed", () => {
  const pages = globSync("*.md", { cwd: GUIDES });
  const withCommands = pages.filter((page) => readFileSync(join(GUIDES, page), "utf8").includes("```console"));
  const followed = [
    ...JOURNEYS.flatMap(({ guides }) => guides),
    ...Object.keys({ ...WITH_A_BUCKET, ...FROM_NOTHING }),
    // It needs real OpenClaw, so test/system/package.test.ts follows it.
    "first-assistant",
  ];
  expect(withCommands.sort()).toEqual(followed.map((name) => `${name}.md`).sort());
});
