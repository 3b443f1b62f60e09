import { readdirSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createBackups, restoreBackup } from "../../src/operations/backups.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { enforceRetention } from "../../src/operations/retention.ts";
import { removeServer } from "../../src/operations/servers.ts";
import { createSnapshot, pruneByHand } from "../../src/operations/snapshots.ts";
import { up } from "../../src/operations/up.ts";
import { expiredSetAside } from "../../src/policy/retention.ts";
import { pruneReports } from "../../src/release/report.ts";
import { DAY } from "../../src/support/clock.ts";
import { load } from "../config/fixtures.ts";
import { serve } from "../support/sim/controller.ts";
import { restore, running, snapshotsOf } from "../support/sim/fleets.ts";
import { LocalState } from "../support/sim/store.ts";
import { tempDir } from "../support/temp.ts";

const pruneJob = (op, consent) => enforceRetention(op, consent, undefined, "a test asks");
const pruneCommand = (op, consent) => pruneByHand(op, consent, {});
const forensic = (sim) => snapshotsOf(sim, "forensic").map(({ id }) => id);
const setAside = (sim) => sim.machine("web-1").disk.setAside.map(({ name }) => name);

/** One instance with two forensic snapshots and two states set aside: one of each from 10 days ago, one from now. */
async function withCopies(retention, settings = {}) {
  const sim = await running({ instances: 1 }, { retention, ...settings });
  const local = new LocalState();
  const { id } = await sim.run((op, consent) => createSnapshot(op, consent, "web-1"));
  await sim.run((op, consent) => createBackups(op, consent, ["web-1"]), { local });
  const restoreOnce = async (op, consent) => restoreBackup(op, consent, (await (await op.vault()).list())[0].id);
  await sim.run(restore("web-1", id));
  await sim.run(restoreOnce, { local });
  const later = await sim.run((op, consent) => createSnapshot(op, consent, "web-1"));
  await sim.clock.sleep(10 * DAY);
  await sim.run(restore("web-1", later.id));
  await sim.run(restoreOnce, { local });
  expect([forensic(sim).length, setAside(sim).length]).toEqual([2, 2]);
  return sim;
}

function deployAChange(sim) {
  sim.tree.skills.greet = "v2";
  return sim.run(deploy);
}

test("by default nothing that may be an only copy is deleted", async () => {
  const sim = await withCopies(undefined);
  await sim.clock.sleep(1000 * DAY);
  await deployAChange(sim);
  await sim.run(pruneJob);
  await sim.run((op, consent) => pruneByHand(op, consent, { keep: 0 }));
  expect([forensic(sim).length, setAside(sim).length]).toEqual([2, 2]);
});

test.each([
  ["a rollout", 1, deployAChange],
  ["a rollout", "7d", deployAChange],
  ["the prune job", "7d", (sim) => sim.run(pruneJob)],
])("%s applies a limit of %s, and leaves manual snapshots", async (_, limit, act) => {
  const sim = await withCopies({ forensic: limit, setAside: limit });
  const [, newest] = forensic(sim);
  await act(sim);
  expect([forensic(sim), setAside(sim)]).toEqual([[newest], ["backup-manual.2"]]);
  expect(snapshotsOf(sim, "manual")).toHaveLength(2);
});

test("the controller runs a prune job, and the history names what went", async () => {
  const schedule = { tidy: { cron: "* * * * *", job: "prune" } };
  const sim = await withCopies({ forensic: 1, setAside: 1 }, { schedule, controller: { interval: "30s" } });
  const { history } = await serve(sim);
  await sim.clock.sleep(180_000);
  expect((await history({ target: "acme-web-1", outcome: "done" })).map(({ action }) => action).sort()).toEqual([
    "delete-set-aside",
    "delete-snapshot",
  ]);
});

test("a sick instance loses nothing until it is well", async () => {
  const sim = await withCopies({ forensic: 1, setAside: 1 });
  sim.machine("web-1").process = undefined;
  await sim.run(pruneJob);
  await sim.run(pruneCommand);
  expect([forensic(sim).length, setAside(sim).length]).toEqual([2, 2]);
  await sim.run(up);
  expect(await sim.run(pruneCommand)).toHaveLength(1);
});

test("the last snapshot of a lost disk outlives its age, also once the instance has started empty", async () => {
  const sim = await withCopies({ forensic: "1d" });
  const [, newest] = forensic(sim);
  sim.cloud.state.servers.length = 0;
  await sim.clock.sleep(5 * DAY);
  await sim.run(pruneCommand);
  expect(forensic(sim)).toEqual([newest]);
  await sim.run(up);
  await sim.run(pruneCommand);
  expect(forensic(sim)).toEqual([newest]);
});

test("a removed instance's forensic snapshots expire, since its final one stays", async () => {
  const sim = await withCopies({ forensic: "1d" });
  await sim.run((op, consent) => removeServer(op, consent, "web-1"));
  await sim.clock.sleep(5 * DAY);
  await sim.run(pruneCommand);
  expect([forensic(sim), snapshotsOf(sim, "final").length]).toEqual([[], 1]);
});

test("edited releases push no state out of set-aside/, and a person's folders stay", () => {
  const names = ["release-4f1c9a2.aB3x", "release-4f1c9a2.Zz9q", "repair-7be01d3a", "openclaw-2026.9.4.1", "keep-me.1"];
  const copies = names.map((name, age) => ({ name, age }));
  expect(expiredSetAside(copies, { count: 1 }).map(({ name }) => name)).toEqual([names[1], names[3]]);
});

test.each([
  ["forever", ["0000000a", "0000000b", "0000000c", "outage"]],
  [{ count: 1 }, ["0000000a", "outage"]],
  [{ age: 1.5 * DAY }, ["0000000a", "0000000b", "outage"]],
])("reports are kept for %j", async (reports, kept) => {
  const names = ["0000000a", "0000000b", "0000000c", "outage"];
  const stateDir = tempDir(Object.fromEntries(names.map((name) => [`reports/${name}/summary.json`, "{}"])));
  const now = Date.now();
  for (const [days, name] of names.entries())
    utimesSync(join(stateDir, "reports", name, "summary.json"), 0, new Date(now - days * DAY));
  await pruneReports({ stateDir, retention: { reports } }, now);
  expect(readdirSync(join(stateDir, "reports")).sort()).toEqual(kept);
});

test.each(["0", "6m", "-1", "never", "true", "[3]"])("a limit of %s is refused", async (limit) => {
  await expect(load(`name: acme\npools: { web: {} }\nretention: { forensic: ${limit} }\n`)).rejects.toThrow(
    /retention\.forensic.*Write it as 5 or 30d/,
  );
});
