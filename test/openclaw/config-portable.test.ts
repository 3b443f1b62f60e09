import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { assertSupportedVersion } from "../../src/openclaw/version.ts";
import { builtFrom, builtOf, containing, poolIn, poolWithConfig, problemsOf } from "../support/release.ts";
import { tempDir } from "../support/temp.ts";

describe("Creel's own settings", () => {
  test("may repeat a default, which changes nothing", async () => {
    const gateway = { mode: "local", port: 18789, bind: "loopback", tls: { enabled: false }, auth: { mode: "token" } };
    const { config, warnings } = await builtFrom({ gateway, skills: { load: { watch: true } } });
    expect({ config, warnings }).toEqual({ config: (await builtFrom({})).config, warnings: [] });
  });

  test.each([
    [{ gateway: { auth: { token: "hush" } } }, "gateway.auth.token: Creel issues"],
    [{ gateway: { auth: { token: "${UNDECLARED}" } } }, "gateway.auth.token: Creel issues"],
    [{ gateway: { auth: { token: "${GW}" } }, env: { vars: { GW: "hush" } } }, "gateway.auth.token: Creel issues"],
    [{ gateway: { auth: { mode: "password", password: "hush" } } }, "gateway.auth.mode and gateway.auth.password"],
    [{ gateway: { token: "hush" } }, "gateway.token"],
    [{ env: { OPENCLAW_GATEWAY_TOKEN: "hush" } }, "env.OPENCLAW_GATEWAY_TOKEN"],
    [{ gateway: { mode: "remote", remote: { token: "hush" } } }, "gateway.mode and gateway.remote"],
    [{ gateway: { port: 3000, bind: "lan" } }, "gateway.port and gateway.bind"],
    [{ gateway: { tls: { enabled: true, keyPath: "/etc/hush.pem" } } }, "gateway.tls"],
    [{ skills: { load: { watch: false } } }, "skills.load.watch"],
    [{ plugins: { entries: { creel: { enabled: false } } } }, "plugins.entries.creel"],
  ])("are replaced with one warning: %j", async (own, warning) => {
    const { config, warnings } = await builtFrom(own);
    expect(warnings).toEqual(containing(`openclaw.json  The release leaves out ${warning}`));
    expect(JSON.stringify({ config, warnings })).not.toContain("hush");
    const { env, ...rest } = config;
    expect(rest).toEqual((await builtFrom({})).config);
  });

  test("keep Tailscale Serve, and name the plugin folders that they drop", async () => {
    const { config, warnings } = await builtFrom({
      gateway: { tailscale: { mode: "serve" } },
      plugins: { load: { paths: ["./p"] } },
    });
    expect([config.gateway.tailscale, config.plugins.load]).toEqual([{ mode: "serve" }, {}]);
    expect(warnings).toEqual(containing("plugins.load.paths (./p)"));
  });
});

describe("paths", () => {
  test.each([
    "~/.openclaw/w",
    "/home/ann/.openclaw/w/",
    "/Users/ann/.openclaw/w",
    "/root/.openclaw/w",
    "/data/.openclaw/w",
    "$HOME/.openclaw/w",
    "${HOME}/.openclaw-work/w",
    "${OPENCLAW_STATE_DIR}/w",
    "C:\\Users\\ann\\.openclaw\\w",
    "~/.clawdbot/w",
  ])("in a state folder go into the instance's: %s", async (workspace) => {
    expect(await builtFrom({ agents: { defaults: { workspace } } })).toMatchObject({
      config: { agents: { defaults: { workspace: "~/.openclaw/w" } } },
      warnings: [],
    });
  });

  test.each([
    [(workspace) => ({ agents: { defaults: { workspace } } }), "workspace"],
    [(workspace) => ({ agent: { workspace } }), "workspace"],
    [(workspace) => ({ agents: { entries: { mia: { workspace } } } }), "workspace-my-data"],
    [(workspace) => ({ routing: { agents: { mia: { workspace } } } }), "workspace-my-data"],
    [(agentDir) => ({ agents: { list: [{ id: "Mia", agentDir }] } }), "agents/mia/agent"],
    [(authDir) => ({ channels: { whatsapp: { accounts: { biz: { authDir } } } } }), "credentials/whatsapp/biz"],
    [(store) => ({ session: { store } }), "agents/{agentId}/sessions/sessions.json"],
  ])("to memory elsewhere go where backups hold them: case %#", async (config, place) => {
    expect(await builtFrom(config("~/my/data"))).toMatchObject({
      config: config(`~/.openclaw/${place}`),
      warnings: containing(`is ~/my/data. Instances use ~/.openclaw/${place} instead`),
    });
  });

  test.each(["~/.openclaw", "~/.openclaw/../w", "~/.openclaw/tmp/w", "~/.openclaw/skills"])(
    "that backups would miss are moved: %s",
    async (workspace) => {
      const { config } = await builtFrom({ agents: { defaults: { workspace } } });
      expect(config.agents.defaults.workspace).toBe("~/.openclaw/workspace");
    },
  );

  test.each([
    [["~/team", "/home/ann/team/"], 1],
    [["~/a-b", "~/a/b"], 2],
    [["~/.openclaw-work/w", "~/.openclaw/w"], 2],
    [["/home/ann/.openclaw/w", "/home/bob/.openclaw/w"], 2],
  ])("%j stay %i workspaces", async (paths, count) => {
    const { config } = await builtFrom({ agents: { list: paths.map((workspace, i) => ({ id: `a${i}`, workspace })) } });
    const places = config.agents.list.map(({ workspace }) => workspace);
    expect(new Set(places).size).toBe(count);
    for (const place of places) expect(place).toMatch(/^~\/\.openclaw\/w/);
  });

  test.each([
    [{ skills: { load: { extraDirs: ["extra"] } } }, "extraDirs.0 names extra,"],
    [{ mcp: { servers: { a: { command: "node", args: ["tools/a.js"] } } } }, "args.0 names tools/a.js,"],
    [{ channels: { telegram: { tokenFile: "/run/token" } } }, "tokenFile names /run/token,"],
    [{ hooks: { transformsDir: "/Users/ann/.openclaw/hooks" } }, "transformsDir names ~/.openclaw/hooks,"],
    [{ tools: { exec: { pathPrepend: ["${HOME}/bin"] } } }, "names ${HOME}/bin,"],
    [{ memory: { search: { extraPaths: ["../\u001b[2J"] } } }, "names ../\\x1b[2J,"],
  ])("that no host has are named: %j", async (config, warning) => {
    expect((await builtFrom(config)).warnings).toEqual(containing(warning));
  });

  test("that a host has, or that are no files, draw no warning", async () => {
    const pool = poolWithConfig({
      browser: { executablePath: "/usr/bin/chromium" },
      logging: { file: "~/.openclaw/logs/a.log" },
      hooks: { path: "/data/in" },
      session: { resetTriggers: ["/new"] },
      agents: { defaults: { sandbox: { docker: { workdir: "/home/node/.openclaw" } } } },
    });
    const { config, warnings } = await builtOf({ ...pool, setup: ["apt-get install -y chromium"] });
    expect([config.agents.defaults.sandbox.docker.workdir, warnings]).toEqual(["/home/node/.openclaw", []]);
  });
});

describe("$include", () => {
  const poolOf = (files) => poolIn(tempDir(files), { config: true, skills: [] });

  test("merges in order, joins lists, and is relative to the file that holds it", async () => {
    const { config, warnings } = await builtOf(
      poolOf({
        "openclaw.json":
          "{ $include: 'parts/g.json', tools: { $include: ['parts/a.json', 'parts/b.json'], deny: ['c'] } }",
        "parts/g.json": "{ gateway: { port: 1 } }",
        "parts/a.json": "{ profile: 'full', deny: { $include: 'list.json' } }",
        "parts/b.json": "{ profile: 'coding', deny: ['b'] }",
        "parts/list.json": "['a']",
      }),
    );
    expect(config.tools).toEqual({ profile: "coding", deny: ["a", "b", "c"] });
    expect(warnings).toEqual(containing("leaves out gateway.port"));
  });

  test.each([
    ["{ $include: 'gone.json' }", "gone.json does not exist"],
    ["{ $include: 'openclaw.json' }", "a.json  $include of openclaw.json goes round in a circle"],
    ["{ $include: '../x.json' }", "leaves the folder"],
    ["{ $include: 'link.json' }", "leaves the folder"],
    ["{ $include: 7 }", "must be a path"],
    ["{ a: 1\n b }", "a.json:2  This is not JSON5"],
    ["[]", "must name an object"],
    ["{ hooks: { token: 'hush' } }", "hooks.token holds a credential"],
    [`{}${" ".repeat(2 ** 21)}`, "larger than 2 MiB"],
  ])("refuses case %#", async (text, problem) => {
    const pool = poolOf({ "openclaw.json": "{ $include: 'a.json' }", "a.json": text });
    symlinkSync(join(tempDir({ x: "{}" }), "x"), join(pool.openclaw.config[0], "../link.json"));
    expect(await problemsOf(pool)).toEqual(containing(problem));
  });
});

test("an OpenClaw that is too old is refused, and the oldest is named", () => {
  const check = (version) => () => assertSupportedVersion(poolIn("", { version }));
  for (const version of ["2026.9.3", "2026.2.26", "2025.12.1", "2026.9.4-beta.1"]) {
    expect(check(version)).toThrow("the oldest version that Creel supports is 2026.9.4");
  }
  for (const version of ["2026.9.4", "2026.9.4-1", "2026.9.10", "2026.10.1-beta.1"])
    expect(check(version)).not.toThrow();
});
