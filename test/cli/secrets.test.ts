import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { skill, testFleet } from "../support/cli.ts";

const secretsOn = ({ home }, name) => JSON.parse(readFileSync(join(home(name), "secrets.json"), "utf8"));

function filesUnder(dir) {
  const entries = readdirSync(dir, { recursive: true, withFileTypes: true });
  return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name));
}

/** Every process's arguments, sampled until the test ends. */
function watchArguments() {
  const seen = new Set();
  const timer = setInterval(() => {
    for (const pid of readdirSync("/proc").filter((entry) => /^\d+$/.test(entry))) {
      try {
        seen.add(readFileSync(`/proc/${pid}/cmdline`, "utf8"));
      } catch {}
    }
  }, 25);
  onTestFinished(() => clearInterval(timer));
  return seen;
}

test("a marker secret rests in one 0600 file, and is in no request, argument, log, report, release or store", async () => {
  const markers = ["marker-7f3a9c1e-first", "marker-7f3a9c1e-second"];
  const leaky = { run: 'cd "$HOME/creel"; tee -a logs/gateway.log < secrets.json; test ! -d current/skills/bad' };
  const fleet = await testFleet(
    { secrets: { WEATHER_KEY: { command: "cat key.txt" } }, smoke: [leaky], pools: { web: {} } },
    { files: { ...skill("greet"), "key.txt": markers[0] } },
  );
  const processes = watchArguments();
  const runs = [await fleet.creel("up", "--yes")];
  fleet.write({ "key.txt": markers[1] });
  runs.push(await fleet.creel("secrets", "rotate"));
  fleet.write(skill("bad"));
  for (const args of [
    ["deploy"],
    ["plan", "--json"],
    ["status", "--json"],
    ["history"],
    ["doctor"],
    ["backup", "create"],
  ]) {
    runs.push(await fleet.creel(...args));
  }
  runs.push(await fleet.creel("logs", "web-1"));
  expect(runs.map(({ code }) => code)).toEqual([0, 0, 3, 0, 0, 0, 0, 0, 0]);
  expect(runs[2].stderr).toContain("[redacted]");

  const { WEATHER_KEY, OPENCLAW_GATEWAY_TOKEN } = secretsOn(fleet, "acme-web-1");
  expect(WEATHER_KEY).toBe(markers[1]);
  expect(statSync(join(fleet.home("acme-web-1"), "secrets.json")).mode & 0o777).toBe(0o600);
  const files = [...filesUnder(join(fleet.dir, ".creel")), ...filesUnder(join(fleet.home("acme-web-1"), "releases"))];
  const everywhere = [
    ...runs.flatMap(({ stdout, stderr }) => [stdout, stderr]),
    ...fleet.sandbox.requests.map(({ text, headers }) => text + JSON.stringify(headers)),
    ...processes,
    ...files.map((file) => readFileSync(file, "latin1")),
  ].join("\n");
  for (const secret of [...markers, OPENCLAW_GATEWAY_TOKEN]) expect(everywhere.includes(secret)).toBe(false);
});

test("tokens are shared behind a load balancer only, and a restore does not bring back a rotated one", async () => {
  const fleet = await testFleet(
    {
      secrets: { WEATHER_KEY: { env: "KEY" } },
      pools: { web: { instances: 2, loadBalancer: { name: "front" } }, staff: { instances: ["sales"] } },
    },
    { env: { KEY: "the-first-key" } },
  );
  const { ok, env } = fleet;
  const tokens = async () =>
    Promise.all(["web-1", "web-2", "sales"].map(async (name) => (await ok("secrets", "token", name)).token));
  await ok("up");
  const old = await tokens();
  expect(new Set(old).size).toBe(2);
  expect(old[0]).toBe(old[1]);
  const { snapshot } = await ok("snapshot", "create", "--server", "web-1");

  const byToken = await ok("secrets", "rotate", "OPENCLAW_GATEWAY_TOKEN");
  expect(byToken.instances.map(({ restarted }) => restarted)).toEqual([false, false, false]);
  env.KEY = "the-second-key";
  expect((await ok("plan")).changes).toEqual([]);
  await ok("secrets", "rotate", "WEATHER_KEY");
  const fresh = await tokens();
  expect(new Set([...old, ...fresh]).size).toBe(4);

  // This machine's copy of the key is stale, and must not win either.
  env.KEY = "the-first-key";
  await ok("snapshot", "restore", "--server", "web-1", "--snapshot", snapshot.id);
  expect(secretsOn(fleet, "acme-web-1")).toEqual({ WEATHER_KEY: "the-second-key", OPENCLAW_GATEWAY_TOKEN: fresh[0] });
  expect((await ok("plan")).changes).toEqual([]);
});

test("a backup is encrypted, and restores onto a replacement server", async () => {
  const { ok, dir } = await testFleet({ pools: { web: {} } });
  await ok("up");
  await ok("chat", "web-1", "Remember the lighthouse");
  const [{ id }] = (await ok("backup", "create")).backups;
  expect(readFileSync(join(dir, ".creel/backups/acme", `${id}.age`), "latin1")).toMatch(/^age-encryption/);

  await ok("server", "delete", "--server", "web-1", "--no-snapshot");
  await ok("up");
  expect((await ok("chat", "web-1", "Well?")).reply).not.toContain("lighthouse");
  expect((await ok("backup", "list", "--server", "web-1")).backups).toMatchObject([{ id, instance: "acme-web-1" }]);
  await ok("backup", "restore", "--backup", id);
  expect((await ok("chat", "web-1", "Well?")).reply).toContain("Remember the lighthouse");
});
