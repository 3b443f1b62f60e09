import { homedir } from "node:os";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { loadFleet, parseFleet } from "../../src/config/load.ts";
import { fleetNameFrom, starterFiles } from "../../src/config/starter/files.ts";
import { fleetConfig } from "../support/config.ts";
import { tempDir } from "../support/temp.ts";
import { fleet, load, sshFleet } from "./fixtures.ts";

const firstPool = async (yaml, files = {}) => (await load(yaml, files)).config.pools[0];

test("a name and an empty pool get every default", async () => {
  const { config, dir } = await load("name: acme\npools:\n  support:\n");
  expect(config).toEqual({
    name: "acme",
    file: join(dir, "fleet.yaml"),
    stateDir: join(dir, ".creel"),
    provider: { type: "sandbox" },
    firewall: { ssh: ["0.0.0.0/0", "::/0"] },
    sshKeys: [],
    backups: { dir: join(dir, ".creel/backups"), recipients: [] },
    retention: { forensic: "forever", setAside: "forever", reports: "forever" },
    timezone: "UTC",
    schedule: [],
    alerts: {},
    controller: { listen: { host: "127.0.0.1", port: 7420 }, interval: 5000, allowPlainHttp: false },
    access: { grants: [], approvalTimeout: 1_800_000, requestsPerMinute: 30 },
    pools: [
      {
        name: "support",
        prefix: "acme-support-",
        instances: ["acme-support-1"],
        named: false,
        hosts: [],
        regions: [],
        plans: [],
        setup: [],
        openclaw: { version: "2026.9.6", config: [], plugins: [] },
        skills: [],
        workspace: [],
        secrets: {},
        smoke: [],
        remedies: { restart: true, errorRate: 0.5, attempts: 3, disk: 0.8 },
        deploy: {
          canary: 1,
          batch: { percent: 25 },
          snapshot: true,
          snapshotAfter: false,
          keepReleases: 5,
          keepSnapshots: 3,
          drainTimeout: 300_000,
          startTimeout: 300_000,
          checkTimeout: 120_000,
        },
      },
    ],
  });
});

test("./skills is used when it is a folder", async () => {
  const { config, dir } = await load(fleet(), { "skills/a/SKILL.md": "" });
  expect(config.pools[0].skills).toEqual([join(dir, "skills")]);
  expect((await firstPool(fleet(), { skills: "" })).skills).toEqual([]);
});

test("an empty list of skills, workspaces or configs means none, whatever the fleet has", async () => {
  const none = "skills: [], workspace: [], openclaw: { config: [] }";
  const files = { "skills/a/SKILL.md": "", "persona/SOUL.md": "", "oc.json": "" };
  const expected = { skills: [], workspace: [], openclaw: { config: [] } };
  const shared = "workspace: persona\nopenclaw: { config: oc.json }";
  expect(await firstPool(fleet(none, shared), files)).toMatchObject(expected);
  expect(await firstPool(fleet("", none.replaceAll(", ", "\n")), files)).toMatchObject(expected);
});

test("a pool merges openclaw, deploy and secrets by key, and replaces skills and smoke", async () => {
  const { config, dir } = await load(
    `name: acme
openclaw: { version: 2026.9.4, config: oc.json, plugins: [left-pad@1, ./mine, x.tgz] }
skills: all
secrets: { A: { env: A }, B: { env: B } }
smoke: [{ skill: one }]
deploy: { canary: 2, batch: 3 }
pools:
  plain:
    smoke:
  own:
    instances: [sales, finance]
    openclaw: { version: 2026.9.6, plugins: }
    skills: few
    secrets: { B: { file: b.txt } }
    smoke: [{ http: /readyz }]
    deploy: { batch: 50% }`,
    { "oc.json": "", "mine/a": "", "x.tgz": "", "all/a": "", "few/a": "" },
  );
  const [plain, own] = config.pools;
  expect(plain).toMatchObject({
    skills: [join(dir, "all")],
    smoke: [{ skill: "one" }],
    deploy: { batch: { count: 3 } },
  });
  expect(own).toMatchObject({ instances: ["acme-own-sales", "acme-own-finance"], named: true });
  expect(own).toMatchObject({ skills: [join(dir, "few")], smoke: [{ http: "/readyz" }], deploy: { canary: 2 } });
  expect(own.deploy.batch).toEqual({ percent: 50 });
  expect(own.secrets).toEqual({ A: { env: "A" }, B: { file: join(dir, "b.txt") } });
  expect(own.openclaw).toEqual({
    version: "2026.9.6",
    config: [join(dir, "oc.json")],
    plugins: ["left-pad@1", join(dir, "mine"), join(dir, "x.tgz")],
  });
});

test.each([
  ["instances: 0", { instances: [] }],
  ['instances: "2"', { instances: ["acme-a-1", "acme-a-2"] }],
  ["instances: [007]", { instances: ["acme-a-007"] }],
  ["region: Tokyo, plan: [CX23, cx33]", { regions: ["tokyo"], plans: ["cx23", "cx33"] }],
  ["openclaw: { version: 2026.10 }", { openclaw: { version: "2026.10" } }],
  ["smoke: [{ prompt: sum, expect: 1.10 }]", { smoke: [{ prompt: "sum", expect: "1.10" }] }],
  ["deploy: { snapshot: Backup }", { deploy: { snapshot: "backup" } }],
  ['deploy: { snapshot: "False", snapshotAfter: YES }', { deploy: { snapshot: false, snapshotAfter: true } }],
  ["deploy: { batch: 12.5 % }", { deploy: { batch: { percent: 12.5 } } }],
  ["loadBalancer: { name: lb }", { loadBalancer: { name: "lb", allowPlainHttp: false, trustedProxies: [] } }],
  ["userData: fleet.yaml", { userData: { file: expect.stringMatching(/^\/.*fleet.yaml$/), variables: {} } }],
  ["userData: { file: fleet.yaml, variables: { N: 08 } }", { userData: { variables: { N: "08" } } }],
  ["<<: { instances: 0 }", { instances: [] }],
])("reads %s", async (pool, expected) => {
  expect(await firstPool(fleet(pool))).toMatchObject(expected);
});

test.each(["2h", "2 hours", "2H", "120m", "120 min", "1h60m", "1.5 hr 1800s"])("%s is two hours", async (written) => {
  expect((await firstPool(fleet(`deploy: { drainTimeout: ${written} }`))).deploy.drainTimeout).toBe(7_200_000);
});

test("reads the fleet's own sections", async () => {
  const more = `provider: { type: SandBox, prices: { plans: { Small: "12.50" } } }
budget: { monthly: "200" }
firewall: { ssh: [203.0.113.7, "2001:db8::/32"] }
backups: { dir: ~/backups }`;
  expect((await load(fleet("", more))).config).toMatchObject({
    provider: { type: "sandbox", prices: { currency: "USD", plans: { small: 12.5 }, snapshot: 0, loadBalancer: 0 } },
    budget: { monthly: 200 },
    firewall: { ssh: ["203.0.113.7/32", "2001:db8::/32"] },
    backups: { dir: join(homedir(), "backups") },
  });
});

test.each(["https://a.example/v1", "http://127.0.0.1:80/v1", "http://[::1]:80"])("%s may be the endpoint", (url) => {
  expect(fleetConfig({ provider: { type: "raksmart", url } }).provider).toEqual({ type: "raksmart", url });
});

describe("hosts", () => {
  test.each([
    ["a.example", { user: "root", address: "a.example", port: 22, sudo: false, gatewayPort: 18789 }],
    ["ops@203.0.113.7:2222", { user: "ops", address: "203.0.113.7", port: 2222, sudo: true }],
    ["ops@[2001:db8::7]:2222", { address: "2001:db8::7", port: 2222 }],
    ["ops@2001:db8::7", { address: "2001:db8::7", port: 22 }],
  ])("reads %s", async (written, expected) => {
    expect((await firstPool(sshFleet(`"${written}"`))).hosts).toMatchObject([expected]);
  });

  test("are named, or numbered by their place", async () => {
    const pool = await firstPool(sshFleet("a, { name: db, address: b, jump: ops@j:23, raksmartService: 0012 }, c"));
    expect(pool.instances).toEqual(["acme-a-1", "acme-a-db", "acme-a-3"]);
    expect(pool.hosts.map(({ instance }) => instance)).toEqual(pool.instances);
    expect(pool.hosts[1]).toMatchObject({ jump: { user: "ops", address: "j", port: 23 }, raksmartService: "0012" });
  });

  test("may share a private address behind different jump hosts", async () => {
    const pool = await firstPool(sshFleet("{ address: 10.0.0.2, jump: a }, { address: 10.0.0.2, jump: b }"));
    expect(pool.hosts).toHaveLength(2);
  });
});

test("a missing fleet file points to init, or to its near namesake", async () => {
  const hintIn = (files) => loadFleet(join(tempDir(files), "fleet.yaml"), {}).catch((error) => error.hint);
  expect(await hintIn({})).toContain("creel init");
  expect(await hintIn({ "fleet.yml": "" })).toMatch(/Rename .*fleet\.yml/);
});

describe("parseFleet", () => {
  test("takes typed values, and lets no undefined erase a default", () => {
    const { pools } = fleetConfig({ deploy: { canary: undefined, batch: 2, snapshot: false } });
    expect(pools[0].deploy).toMatchObject({ canary: 1, batch: { count: 2 }, snapshot: false });
  });

  test("names the key of each problem", () => {
    expect(() => fleetConfig({ pools: { a: { instances: -1 } } })).toThrow(/^pools\.a\.instances {2}Expected a whole/);
    expect(() => parseFleet(undefined, { dir: tempDir() })).toThrow(/^settings {2}Expected keys/);
  });
});

test.each([
  ["My Bots_2", "my-bots-2"],
  ["Café", "cafe"],
  ["東京", "fleet"],
  ["null", "null"],
  ["007", "007"],
  [`${"a".repeat(29)} b`, "a".repeat(29)],
])("the starter fleet in a folder called %s loads as %s", async (folder, name) => {
  const files = starterFiles(fleetNameFrom(folder));
  const { config, dir } = await load(files["fleet.yaml"], files);
  expect(config).toMatchObject({ name, provider: { type: "sandbox" } });
  expect(config.pools).toMatchObject([{ instances: [`${name}-main-1`], skills: [join(dir, "skills")] }]);
});
