import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Secret } from "../../src/support/secret.ts";
import { checkout, runCli, skill } from "../support/cli.ts";
import { tempDir } from "../support/temp.ts";

const fleet = (settings = {}, files = {}) =>
  checkout({ name: "acme", pools: { web: { instances: 2 } }, ...settings }, { env: {}, files });

describe("a bad command line exits 2, with one JSON document if asked", () => {
  test.each([
    [["stauts"], "Unknown command 'stauts'.", "Did you mean status?"],
    [["plan", "--chekc"], "Unknown option '--chekc'.", "Did you mean --check?"],
    [["chat", "web-1"], "Missing required argument 'message'.", "See `creel chat --help`."],
    [["server", "stop"], "Required option '-s, --server <server>' not specified.", "See `creel server stop --help`."],
    [["server"], "A command is missing.", "See `creel server --help`."],
    [["history", "-n", "many"], expect.stringContaining("Give a whole number."), "See `creel history --help`."],
  ])("%j", async (args, message, hint) => {
    const { code, json } = await runCli([...args, "--json"]);
    expect(code).toBe(2);
    expect(json).toEqual({ error: { code: "usage", message, hint } });
  });
});

test("help lists the commands, and a command's help its flags", async () => {
  expect((await runCli(["--help"])).stdout).toMatch(/deploy +move instances/);
  const { code, stdout } = await runCli(["help", "deploy"]);
  expect(code).toBe(0);
  expect(stdout).toMatch(/--pool.*--json/s);
});

test("help ends with an example, and a group's help with one for each subcommand", async () => {
  expect((await runCli(["server", "stop", "--help"])).stdout).toMatch(/\nExample:\n {2}creel server stop .*\n$/);
  expect((await runCli(["lb", "--help"])).stdout).toMatch(/\nExamples:\n( {2}creel lb .*\n){3}$/);
});

test("an error ends with the code under which the manual lists it, unless it is a slip on the command line", async () => {
  const { stderr } = await runCli(["validate", "-f", join(tempDir(), "fleet.yaml")]);
  expect(stderr).toMatch(/\n {2}Error code: no_fleet_file \(see docs\/errors.md\)\n$/);
  expect((await runCli(["stauts"])).stderr).not.toContain("Error code");
});

test("init writes a fleet that validates, and overwrites nothing", async () => {
  const dir = tempDir({ ".gitignore": "node_modules" });
  const file = join(dir, "fleet.yaml");
  expect((await runCli(["init", "-f", file])).code).toBe(0);
  expect(readFileSync(join(dir, ".gitignore"), "utf8")).toBe("node_modules\n.creel/\n.env\n");
  expect((await runCli(["validate", "-f", file, "--json"])).json.pools).toMatchObject([{ skills: ["hello"] }]);
  expect(await runCli(["init", "-f", file, "--json"])).toMatchObject({
    code: 2,
    json: { error: { code: "already_initialised" } },
  });
});

test.each(["validate", "up", "deploy"])(
  "%s names a broken skill's file and line, and leaves nothing running",
  async (command) => {
    const { creel } = fleet({}, { "skills/bad/SKILL.md": "---\nname: [oops\ndescription: Bad.\n---\n" });
    const { code, stderr } = await creel(command, "--yes");
    expect(code).toBe(2);
    expect(stderr).toMatch(/skills\/bad\/SKILL\.md:\d+/);
    expect((await creel("sandbox", "status", "--json")).json).toMatchObject({ running: false, servers: [] });
  },
);

test("validate refuses a polling channel's token that instances would share", async () => {
  const shared = await fleet({ secrets: { TELEGRAM_BOT_TOKEN: { env: "TELEGRAM" } } }).creel("validate", "--json");
  expect(shared.code).toBe(2);
  expect(shared.json.error.message).toContain("acme-web-1 and acme-web-2 would share TELEGRAM_BOT_TOKEN");
  const own = await fleet({ secrets: { TELEGRAM_BOT_TOKEN: { env: "TELEGRAM_${INSTANCE}" } } }).creel("validate");
  expect(own.code).toBe(0);
});

test("a missing credential is named", async () => {
  const { code, json } = await fleet(
    { provider: { type: "hetzner", url: "http://127.0.0.1:9/v1" } },
    skill("greet"),
  ).creel("plan", "--json");
  expect(code).toBe(2);
  expect(json.error.message).toBe("The hetzner provider needs HCLOUD_TOKEN.");
});

test("colour needs a terminal or FORCE_COLOR, and NO_COLOR wins", async () => {
  const coloured = async (env) => (await runCli(["nonsense"], { env })).stderr.includes("\u001b[");
  expect(await coloured({})).toBe(false);
  expect(await coloured({ FORCE_COLOR: "1" })).toBe(true);
  expect(await coloured({ FORCE_COLOR: "1", NO_COLOR: "1" })).toBe(false);
});

test("a secret that equals a key of the JSON document leaves the key alone", async () => {
  void new Secret("message");
  const { json } = await fleet().creel("stauts", "--json");
  expect(Object.keys(json.error)).toEqual(["code", "message", "hint"]);
});
