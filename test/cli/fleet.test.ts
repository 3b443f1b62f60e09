import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { runCli, skill, testFleet } from "../support/cli.ts";
import { freePort } from "../support/port.ts";

const BALANCED = { pools: { web: { instances: 2, plan: "vps-2c-4gb", loadBalancer: { name: "front" } } } };
const writes = ({ requests }) => requests.filter(({ method }) => method !== "GET");
const steps = ({ changes }) => changes.map(({ action, target }) => `${action} ${target}`);

test("up asks first, converges, writes nothing the second time, and is found again from another folder", async () => {
  const { creel, ok, sandbox, elsewhere } = await testFleet(BALANCED);
  expect(await creel("plan", "--check")).toMatchObject({ code: 5 });
  expect(await creel("up", "--json")).toMatchObject({ code: 2, json: { error: { code: "confirmation_required" } } });
  expect(writes(sandbox)).toEqual([]);

  const { instances } = await ok("up");
  expect(instances).toMatchObject(
    [1, 2].map((n) => ({ name: `acme-web-${n}`, pool: "web", state: "running", healthy: true, loadBalancer: "front" })),
  );
  const written = writes(sandbox).length;
  expect((await ok("up")).changes).toEqual([]);
  const other = elsewhere();
  expect((await other.ok("up")).instances).toEqual(instances);
  expect(await other.creel("plan", "--check")).toMatchObject({ code: 0, stdout: "No changes.\n" });
  expect(writes(sandbox)).toHaveLength(written);

  const { entries } = await ok("history");
  expect(entries).toHaveLength(2);
  expect((await ok("history", "--target", "web-2")).entries).toMatchObject([{ target: "acme-web-2" }]);
  expect(entries[0]).toMatchObject({
    actor: "tester",
    action: "create",
    outcome: "done",
    reason: expect.stringContaining("no server"),
  });
});

test("drift of every kind is found and mended", async () => {
  const { ok, sandbox, server, home } = await testFleet({ pools: { web: { ...BALANCED.pools.web, instances: 4 } } });
  await ok("up");
  await sandbox.call("DELETE", `/servers/${server("acme-web-1").id}`);
  await sandbox.call("PUT", `/servers/${server("acme-web-2").id}`, { plan: "vps-4c-8gb" });
  await sandbox.call("DELETE", `/load-balancers/front/members/${server("acme-web-3").id}`);
  const edited = join(home("acme-web-4"), "current/skills/greet/SKILL.md");
  appendFileSync(edited, "Edited by hand.\n");
  await sandbox.idle();

  expect(steps(await ok("plan"))).toEqual([
    "create acme-web-1",
    "resize acme-web-2",
    "join acme-web-3",
    "deploy acme-web-4",
  ]);
  await ok("up");
  expect((await ok("plan")).changes).toEqual([]);
  expect(readFileSync(edited, "utf8")).not.toContain("Edited by hand");
  expect(server("acme-web-2").plan).toBe("vps-2c-4gb");
  expect((await ok("lb", "list")).loadBalancers[0].members).toHaveLength(4);
});

test("a new region moves no server, and a removed instance leaves a snapshot that brings its memory back", async () => {
  const { ok, creel, configure, server } = await testFleet();
  await ok("up");
  await ok("chat", "web-2", "Remember the lighthouse");
  const { id } = server("acme-web-1");

  configure({ pools: { web: { instances: 1, region: "tokyo" } } });
  const { stderr } = await creel("up", "--yes");
  expect(stderr).toContain("acme-web-1 is in silicon-valley, not tokyo. It stays there");
  expect(stderr).toMatch(/remove +acme-web-2 .*a final snapshot is kept/);
  expect((await ok("server", "list")).servers).toMatchObject([
    { id, name: "acme-web-1", status: "running", region: "silicon-valley" },
  ]);
  const { snapshots } = await ok("snapshot", "list");
  expect(snapshots).toMatchObject([{ server: "acme-web-2", kind: "final" }]);

  configure({ pools: { web: { instances: 2 } } });
  await ok("up");
  await ok("snapshot", "restore", "--server", "acme-web-2", "--snapshot", snapshots[0].id);
  expect((await ok("chat", "web-2", "Well?")).reply).toContain("Remember the lighthouse");

  const destroyed = await ok("destroy");
  expect(destroyed.snapshots.map(({ kind }) => kind).sort()).toEqual(["final", "final", "final", "forensic"]);
  expect((await ok("server", "list")).servers).toEqual([]);
});

test("fallbacks are tried in order, and a lost reply leaves one server", async () => {
  const { ok, sandbox } = await testFleet({ pools: { web: { region: ["tokyo", "frankfurt", "hong-kong"] } } });
  sandbox.faults.noCapacity({ region: "tokyo" });
  sandbox.faults.loseReply({
    on: ({ method, path, body }) => method === "POST" && path === "/v1/servers" && body.region === "frankfurt",
  });
  await ok("up");
  expect(sandbox.state.servers).toMatchObject([{ name: "acme-web-1", region: "frankfurt" }]);
});

test("the budget is checked, and secrets are read, before anything is bought", async () => {
  const { creel, ok, sandbox, configure } = await testFleet({ budget: { monthly: 30 } });
  configure({
    provider: { type: "raksmart", url: sandbox.url, prices: { currency: "USD", plans: { "vps-2c-4gb": 20 } } },
  });
  expect((await ok("plan")).cost.after).toMatchObject({ monthly: 40, currency: "USD" });
  expect(await creel("up", "--yes", "--json")).toMatchObject({ code: 2, json: { error: { code: "over_budget" } } });
  configure({ budget: { monthly: 40 }, secrets: { WEATHER_KEY: { env: "WEATHER_KEY" } } });
  expect(await creel("up", "--yes", "--json")).toMatchObject({ code: 2, json: { error: { code: "secret_missing" } } });
  expect(writes(sandbox)).toEqual([]);
});

test("a first release that fails its smoke tests never joins the load balancer, and a mended one does", async () => {
  const { creel, ok, write } = await testFleet(
    { ...BALANCED, smoke: [{ skill: "greet" }] },
    { files: skill("greet", { needs: "no-such-program" }) },
  );
  const { code, stderr } = await creel("up", "--yes");
  expect(code).toBe(3);
  expect(stderr).toContain("no earlier release to return to");
  expect((await ok("lb", "list")).loadBalancers[0].members).toEqual([]);
  write(skill("greet"));
  await ok("deploy");
  expect((await ok("status")).instances).toMatchObject([1, 2].map(() => ({ healthy: true, loadBalancer: "front" })));
});

test("a host whose record is damaged is named, and can be mended as the hint says", async () => {
  const { ok, creel, home } = await testFleet({ pools: { web: {} } });
  await ok("up");
  appendFileSync(join(home("acme-web-1"), "record.json"), "litter");
  expect(await creel("deploy", "--json")).toMatchObject({ code: 1, json: { error: { code: "record_damaged" } } });
  await ok("exec", "acme-web-1", "--", "sh", "-c", 'rm "$CREEL_HOME/record.json"');
  expect((await ok("up")).instances).toMatchObject([{ healthy: true }]);
});

test("the everyday commands", async () => {
  const { ok, creel, file, env } = await testFleet({ pools: { web: { loadBalancer: { name: "front" } } } });
  await ok("up");
  const instance = async () => (await ok("status")).instances[0];
  const S = ["--server", "acme-web-1"];

  expect((await creel("exec", "web-1", "--", "printf", "%s|", "a b", "$HOME;")).stdout).toBe("a b|$HOME;|");
  expect(await creel("--json", "exec", "1", "--", "echo oops >&2; exit 7")).toMatchObject({
    code: 7,
    json: { stderr: "oops\n" },
  });
  expect((await ok("logs", "web-1")).lines.length).toBeGreaterThan(0);
  expect((await creel("chat", "acme-wbe-1", "Hi", "--json")).json.error.hint).toBe("Did you mean acme-web-1?");
  expect((await ok("doctor")).findings.map(({ level }) => level)).not.toContain("error");

  await ok("lb", "remove", ...S);
  expect(await instance()).toMatchObject({ loadBalancer: null, healthy: true });
  await ok("lb", "add", ...S);
  await ok("server", "stop", ...S);
  expect(await instance()).toMatchObject({ state: "stopped", healthy: false, loadBalancer: null });
  expect((await creel("chat", "web-1", "Hi", "--json")).json.error.hint).toBe(
    "Run `creel server start --server acme-web-1`.",
  );
  await ok("server", "start", ...S);
  await ok("server", "reboot", ...S);
  await ok("server", "resize", ...S, "--plan", "vps-4c-8gb");
  expect(await instance()).toMatchObject({ healthy: true, loadBalancer: "front", server: { plan: "vps-4c-8gb" } });

  const { snapshot } = await ok("snapshot", "create", ...S, "--name", "vor Änderung");
  expect((await ok("snapshot", "prune", "--keep", "0")).snapshots).toEqual([]);
  expect((await creel("snapshot", "delete", "--snapshot", "vor Änderung")).code).toBe(2);
  await ok("snapshot", "delete", "--snapshot", snapshot.id);

  const stop = new AbortController();
  const port = await freePort();
  const opened = runCli(["-f", file, "open", "web-1", "--port", String(port), "--json"], { env, signal: stop.signal });
  await vi.waitFor(
    async () => expect(await (await fetch(`http://127.0.0.1:${port}/readyz`)).json()).toMatchObject({ ready: true }),
    60_000,
  );
  stop.abort();
  expect(await opened).toMatchObject({ code: 0, json: { url: `http://127.0.0.1:${port}` } });

  await ok("server", "delete", ...S, "--no-snapshot");
  expect(await instance()).toMatchObject({ state: "missing" });
  expect((await ok("snapshot", "list")).snapshots).toEqual([]);
});
