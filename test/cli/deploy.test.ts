import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { openFleet } from "../../src/index.ts";
import { runCli, skill, testFleet } from "../support/cli.ts";

const releases = async ({ ok }) => (await ok("status")).instances.map(({ release, healthy }) => healthy && release);

/** A smoke test that passes, except that on a release with the skill `slow` it first waits for a file that never comes. */
const HANGS_ON_SLOW = {
  run: 'while [ -d "$HOME/creel/current/skills/slow" ] && [ ! -f "$HOME/go" ]; do sleep 0.1; done',
};

test("a good skill ships without a restart, a bad one is rolled back with evidence, and rollback undoes the good one", async () => {
  const fleet = await testFleet();
  const { ok, creel, write, dir, env } = fleet;
  const { stderr } = await creel("up", "--yes", "--debug");
  for (const step of ["first contact", "prepare host > install OpenClaw", "start gateway", "test ready", "create"])
    expect(stderr).toMatch(new RegExp(`^  acme-web-2: ${step} took [\\d.]+ s, from [\\d.]+ s$`, "m"));
  const first = await releases(fleet);

  write({ ...skill("notes"), ...skill("optional", { needs: "no-such-program" }) });
  const good = await creel("deploy", "--json");
  expect(good.json.rollout.instances).toMatchObject(
    [1, 2].map(() => ({ outcome: "deployed", restarted: false, snapshots: { before: expect.any(String) } })),
  );
  expect(good.stderr).toContain('The agent cannot use "skill: optional": it needs the program `no-such-program`');
  expect(good.stderr).not.toContain(" s, from ");
  const second = await releases(fleet);
  expect(second).not.toEqual(first);

  // It was eligible before, so it has to be now, although no smoke test names it.
  write(skill("notes", { needs: "no-such-program" }));
  env.GITHUB_STEP_SUMMARY = join(dir, "summary.md");
  const bad = await creel("deploy", "--json", "--report", join(dir, "report"));
  expect(bad.code).toBe(3);
  expect(bad.json.error.message).toContain(
    'acme-web-1 failed smoke test "skill: notes": it needs the program `no-such-program`',
  );
  expect(await releases(fleet)).toEqual(second);
  const summary = JSON.parse(readFileSync(join(dir, "report/summary.json"), "utf8"));
  expect(summary).toMatchObject({
    format: 1,
    outcome: "rolled-back",
    cause: "release",
    instances: [{ outcome: "rolled-back" }, { outcome: "untouched" }],
  });
  const report = readFileSync(join(dir, "report/report.md"), "utf8");
  expect(report).toMatch(/\| skill: notes \| passed \| failed: it needs .* \| passed \|/);
  expect(report).toMatch(/The release was at fault\..*→ \w+, undone.*The gateway's last lines:/s);
  expect(readFileSync(env.GITHUB_STEP_SUMMARY, "utf8")).toBe(report);

  // A machine with none of the skills can roll back, because the hosts have the releases.
  await fleet.elsewhere({}).ok("rollback");
  expect(await releases(fleet)).toEqual(first);
  await ok("rollback", second[0].slice(0, 7));
  expect(await releases(fleet)).toEqual(second);
});

test("a config that OpenClaw refuses exits 2 before any gateway is touched", async () => {
  const fleet = await testFleet({ pools: { web: {} } });
  await fleet.ok("up");
  fleet.write({ "openclaw.json": "{ noSuchSection: true }" });
  fleet.configure({ openclaw: { config: "openclaw.json" } });
  const { code, json } = await fleet.creel("deploy", "--json");
  expect(code).toBe(2);
  expect(json.error.message).toContain("noSuchSection");
  expect(json.rollout.instances).toMatchObject([{ outcome: "untouched", restarted: false }]);
});

test("a release that damages its host is recovered from the snapshot, and the damage is kept", async () => {
  const damage = {
    run: 'cd "$HOME/creel"; [ ! -d current/skills/vandal ] || rm state/precious; test -f state/precious',
  };
  const fleet = await testFleet({ pools: { web: { loadBalancer: { name: "front" } } } });
  const { ok, creel, write, configure } = fleet;
  await ok("up");
  await ok("exec", "web-1", "--", "touch ~/creel/state/precious");
  await ok("chat", "web-1", "Remember the lighthouse");
  configure({ smoke: [damage] });
  await ok("deploy");
  const before = await releases(fleet);

  write(skill("vandal"));
  const { code, json } = await creel("deploy", "--json");
  expect(code).toBe(3);
  const [forensic] = (await ok("snapshot", "list")).snapshots.filter(({ kind }) => kind === "forensic");
  expect(json.rollout.instances).toMatchObject([
    { outcome: "restored", setAside: { keptIn: { snapshot: forensic.id } } },
  ]);
  expect(json.error.message).toMatch(/What acme-web-1 stored between \S+ and \S+ is now only in forensic snapshot/);
  expect((await ok("status")).instances).toMatchObject([{ healthy: true, release: before[0], loadBalancer: "front" }]);
  expect((await ok("chat", "web-1", "Well?")).reply).toContain("Remember the lighthouse");
});

test("a second deploy is told who holds the lock, and after SIGKILL of the first, undoes it and ships its own", async () => {
  const fleet = await testFleet({ smoke: [HANGS_ON_SLOW] });
  await fleet.ok("up");
  const other = fleet.elsewhere({ ...skill("greet"), ...skill("notes") });
  other.env.CREEL_ACTOR = "colleague";
  fleet.write(skill("slow"));
  const { child, heard, exited } = fleet.spawn("deploy");
  await vi.waitFor(() => expect(heard.stderr).toMatch(/switching to.*smoke testing/s), 90_000);

  const refused = await other.creel("deploy", "--json");
  expect(refused).toMatchObject({
    code: 1,
    json: { error: { code: "locked", message: expect.stringContaining("locked by tester (deploy") } },
  });
  child.kill("SIGKILL");
  await exited;

  const { stderr, json } = await vi.waitFor(async () => {
    const ran = await other.creel("deploy", "--json");
    expect(ran.code).toBe(0);
    return ran;
  }, 90_000);
  expect(stderr).toContain("acme-web-1 undid an interrupted change");
  expect(await releases(other)).toEqual(json.changes.map(({ release }) => release));
});

test("Ctrl-C in the middle of a rollout rolls it back", async () => {
  const fleet = await testFleet({ smoke: [HANGS_ON_SLOW] });
  await fleet.ok("up");
  const before = await releases(fleet);
  fleet.write(skill("slow"));
  const stop = new AbortController();
  const onStderr = (said) => /switching to.*smoke testing/s.test(said) && stop.abort();
  const { code, json } = await runCli(["-f", fleet.file, "deploy", "--json"], {
    env: fleet.env,
    signal: stop.signal,
    onStderr,
  });
  expect(code).toBe(1);
  expect(json).toMatchObject({
    error: { code: "interrupted" },
    rollout: { outcome: "rolled-back", cause: "interrupted" },
  });
  expect(await releases(fleet)).toEqual(before);
  expect((await fleet.ok("status")).instances.map(({ note }) => note)).toEqual([null, null]);
});

test("closing the library's fleet in the middle of a rollout rolls it back first", async () => {
  const fleet = await testFleet({ smoke: [HANGS_ON_SLOW] });
  await fleet.ok("up");
  const before = await releases(fleet);
  fleet.write(skill("slow"));
  const said = [];
  const library = await openFleet({ file: fleet.file, env: fleet.env, onProgress: ({ text }) => said.push(text) });
  const deploying = library.deploy().catch((error) => error);
  await vi.waitFor(() => expect(said.join()).toMatch(/switching to.*smoke testing/), { timeout: 120_000 });
  await library.close();
  expect(await deploying).toMatchObject({ code: "interrupted", summary: { outcome: "rolled-back" } });
  expect(await releases(fleet)).toEqual(before);
  await expect(library.status()).rejects.toMatchObject({ name: "CreelError", code: "interrupted" });
});
