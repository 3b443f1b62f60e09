import { execFileSync, spawn } from "node:child_process";
import { existsSync, readdirSync, readFileSync, readlinkSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, onTestFinished, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { sandboxServer } from "../host/fixtures.ts";
import { skill, testFleet } from "../support/cli.ts";
import { fingerprint } from "../support/stock.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const KEY = "sk-a-key-that-was-in-the-config-0123456789";
const configOf = (more = {}) => JSON.stringify({ meta: { lastTouchedVersion: "2026.9.6" }, ...more });

async function fleetOf(settings = {}, options = {}) {
  const fleet = await testFleet({ pools: { web: { instances: 1 } }, ...settings }, options);
  await fleet.ok("up");
  const state = join(fleet.home("acme-web-1"), "state");
  return {
    ...fleet,
    state,
    onHost: (path) => readFileSync(join(state, path), "utf8"),
    inRepository: (path) => readFileSync(join(fleet.dir, path), "utf8"),
    async refusal(...args) {
      const { code, json } = await fleet.creel("--yes", "--json", ...args);
      return `${code} ${json.error?.code}`;
    },
  };
}

test("a profile spread over a home is adopted, overwrites nothing, and is adopted again from its export", async () => {
  const mine = { "agents/1.json": "{ /* mine */ }", ".env": "OTHER=1", "workspace/SOUL.md": "The fleet's.\n" };
  const { ok, creel, configure, refusal, onHost, inRepository, dir, state } = await fleetOf(
    {
      openclaw: { config: "agents/${INSTANCE}.json" },
      workspace: "workspace",
      secrets: { API_KEY: { env: "FLEET_KEY" } },
    },
    { files: { ...skill("greet"), ...mine }, env: { FLEET_KEY: "the-key-of-the-fleet" } },
  );
  const home = tempDir({
    ".openclaw-work/openclaw.json": configOf({ skills: { entries: { $include: "./more.json5" } } }),
    ".openclaw-work/more.json5": `{ tides: { apiKey: "${KEY}" }, maps: { apiKey: "\${API_KEY}" } }`,
    ".openclaw-work/.env": "API_KEY=the-key-of-the-source\nCREEL_BACKUP_KEY=planted\n",
    ".openclaw-work/skills/greet/SKILL.md": "Hidden.",
    ".openclaw/workspace-work/SOUL.md": "A keeper.\n",
    ".openclaw/workspace-work/AGENTS.md": `Use ${KEY}.\n`,
    "shared/tides/SKILL.md": skill("tides")["skills/tides/SKILL.md"],
    "private/id": "not for the fleet",
  });
  const source = join(home, ".openclaw-work");
  symlinkSync("../../shared/tides", join(source, "skills/tides"));
  symlinkSync(join(home, "private"), join(source, "skills/no-skill"));
  symlinkSync(join(home, "private/id"), join(home, ".openclaw/workspace-work/IDENTITY.md"));
  symlinkSync(join(home, ".openclaw/workspace-work/SOUL.md"), join(source, "soul"));
  const before = [fingerprint(home), readdirSync(dir)];

  const asked = await creel("adopt", source, "--server", "web-1");
  expect([asked.code, asked.stderr]).toEqual([2, expect.stringMatching(/adopt.*create-file.*WEB_1_API_KEY.*--yes/s)]);
  expect(readdirSync(dir)).toEqual(before[1]);

  const adopted = await creel("--yes", "--json", "adopt", source, "--server", "web-1");
  expect(fingerprint(home)).toBe(before[0]);
  expect(adopted.stdout + adopted.stderr).not.toMatch(/a-key-that-was|key-of-the-source/);
  expect(adopted.json.warnings.join("\n")).toMatch(/CREEL_BACKUP_KEY stays.*skill greet.*IDENTITY\.md.*AGENTS\.md/s);
  expect(onHost("workspace/SOUL.md")).toBe("A keeper.\n");
  expect(readdirSync(join(state, "workspace/.agents/skills"))).toEqual(["tides"]);
  expect(readlinkSync(join(state, "soul"))).toBe(join(state, "workspace/SOUL.md"));
  expect(existsSync(join(state, ".env"))).toBe(false);
  expect(inRepository("agents/1.json")).toBe(mine["agents/1.json"]);
  expect(inRepository(".env")).toBe(`OTHER=1\nWEB_1_API_KEY=the-key-of-the-source\nWEB_1_TIDES_API_KEY=${KEY}\n`);
  expect(readdirSync(join(dir, "adopted/web-1/workspace"))).toEqual(["SOUL.md"]);

  configure({ pools: { web: { instances: 1, ...adopted.json.settings } } });
  await ok("deploy");
  await ok("chat", "web-1", "Remember the lighthouse");
  const secrets = JSON.parse(onHost("../secrets.json"));
  const { maps } = JSON.parse(onHost("openclaw.json")).skills.entries;
  expect([secrets[maps.apiKey.id.slice(1)], secrets.API_KEY]).toEqual([
    "the-key-of-the-source",
    "the-key-of-the-fleet",
  ]);

  const [plain, full] = [join(tempDir(), "plain"), tempDir()];
  expect(await refusal("export", "web-1", dir)).toBe("2 folder_in_use");
  await ok("export", "web-1", plain, "--at", "/home/me/.openclaw");
  const found = (text) => execFileSync("sh", ["-c", 'grep -rlF -- "$0" . || :', text], { cwd: plain }).toString();
  expect([secrets.API_KEY, secrets.OPENCLAW_GATEWAY_TOKEN].map(found)).toEqual(["", ""]);
  expect(readFileSync(join(plain, "openclaw.json"), "utf8")).toContain('"/home/me/.openclaw/workspace');
  expect([statSync(plain).mode & 0o777, readdirSync(join(plain, "skills"))]).toEqual([0o700, ["greet"]]);

  const declared = { API_KEY: { env: "FLEET_KEY" }, OPENCLAW_GATEWAY_TOKEN: { file: "token" } };
  writeFiles(dir, { token: secrets.OPENCLAW_GATEWAY_TOKEN });
  configure({ secrets: declared });
  await ok("deploy");
  await ok("export", "web-1", full, "--secrets");
  expect(readFileSync(join(full, ".env"), "utf8")).not.toContain(secrets.OPENCLAW_GATEWAY_TOKEN);
  const other = await fleetOf();
  other.configure({
    pools: { web: { instances: 1, ...(await other.ok("adopt", full, "--server", "web-1")).settings } },
  });
  await other.ok("deploy");
  expect(other.inRepository(".env")).toContain(KEY);
  expect((await other.ok("chat", "web-1", "Well?")).reply).toContain("Remember the lighthouse");
});

test("a source that is running, missing, too new or failing changes nothing", async () => {
  const { ok, refusal, dir } = await fleetOf({ smoke: [{ run: 'test ! -e "$CREEL_HOME/state/workspace/poison"' }] });
  await ok("chat", "web-1", "Remember the lighthouse");
  const files = readdirSync(dir);
  const adopting = (source) => refusal("adopt", source, "--server", "web-1");
  const stateWith = (more) => tempDir({ "openclaw.json": configOf(), "workspace/SOUL.md": "A keeper.", ...more });

  const gateway = spawn("sleep", ["600"], { argv0: "openclaw-gateway" });
  onTestFinished(() => void gateway.kill());
  const lock = { "tmp/openclaw-1000/gateway.state.lock": `{\n  "pid": ${gateway.pid}\n}` };
  expect(await adopting(stateWith(lock))).toBe("2 source_running");
  // As a gateway in a container does, this holds the database and has no lock file with a process of this machine.
  const held = stateWith({ "state/openclaw.sqlite": "" });
  using database = new DatabaseSync(join(held, "state/openclaw.sqlite"));
  database.exec("PRAGMA journal_mode = WAL; CREATE TABLE t (c)");
  expect(await adopting(held)).toBe("2 source_running");

  expect(await adopting(join(dir, "nowhere"))).toBe("2 unknown_source");
  expect(await adopting(tempDir())).toBe("2 not_a_state");
  expect(await adopting(join(dir, "fleet.yaml"))).toBe("2 bad_archive");
  expect(await adopting(stateWith({ "openclaw.json": "{ oops" }))).toBe("2 bad_source_config");
  expect(await adopting(stateWith({ "state/openclaw.sqlite": "Not a database. ".repeat(99) }))).toBe(
    "2 source_damaged",
  );
  expect(await adopting(stateWith({ "openclaw.json": '{ meta: { lastTouchedVersion: "2027.1.1" } }' }))).toBe(
    "2 source_too_new",
  );
  expect(await adopting(stateWith({ "workspace/poison": "" }))).toBe("3 adoption_failed");

  expect(readdirSync(dir)).toEqual(files);
  expect((await ok("chat", "web-1", "Well?")).reply).toContain("Remember the lighthouse");
});

test("a source may be an SSH alias, or an archive, whose config leads to no file of this machine", async () => {
  const operator = tempDir({ "notes/MEMORY.md": "the operator's", token: "the-token-of-the-operator" });
  const { ok, refusal, sandbox, onHost, state, dir } = await fleetOf({}, { env: { HOME: operator } });
  const key = generateKeyPair();
  const { machine, endpoint, hostKey } = await sandboxServer(sandbox, key);
  writeFiles(machine.disk.home, {
    ".openclaw/openclaw.json": configOf({ agents: { defaults: { workspace: "~/the keeper's $HOME" } } }),
    "the keeper's $HOME/tmp/MEMORY.md": "over SSH",
  });
  writeFiles(operator, {
    ".ssh/config": `Host old\n HostName 127.0.0.1\n Port ${endpoint.port}\n IdentityFile ${operator}/key\n`,
    key: key.privateKey.reveal(),
  });
  expect(await refusal("adopt", "agent@old", "--server", "web-1")).toBe("1 host_key_mismatch");
  writeFiles(operator, { ".ssh/known_hosts": `[127.0.0.1]:${endpoint.port} ${hostKey}\n` });
  expect(await refusal("adopt", "agent@old:~/.openclaw-work", "--server", "web-1")).toBe("2 not_a_state");
  await ok("adopt", "agent@old", "--server", "web-1");
  expect(onHost("workspace/tmp/MEMORY.md")).toBe("over SSH");

  const packed = tempDir({
    ".openclaw/openclaw.json": configOf({
      agents: { defaults: { workspace: join(operator, "notes") } },
      channels: { telegram: { tokenFile: join(operator, "token") } },
    }),
    ".openclaw/credentials/login": "from an archive",
  });
  symlinkSync(join(operator, "token"), join(packed, ".openclaw/.env"));
  execFileSync("tar", ["-czf", "state.tgz", ".openclaw"], { cwd: packed });
  await ok("adopt", join(packed, "state.tgz"), "--server", "web-1");
  expect(onHost("credentials/login")).toBe("from an archive");
  expect([join(state, "workspace/MEMORY.md"), join(dir, ".env")].filter(existsSync)).toEqual([]);
});
