import { expect, test } from "vitest";
import { removeServer } from "../../src/operations/servers.ts";
import { up } from "../../src/operations/up.ts";
import { DAY, HOUR, MINUTE } from "../../src/support/clock.ts";
import { Secret } from "../../src/support/secret.ts";
import { awake, runJob, serve, until } from "../support/sim/controller.ts";
import { running, sleep, snapshotsOf, wake } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";

const scheduled = (schedule, settings = {}) => running({}, { schedule, controller: { interval: "5m" }, ...settings });
const runs = async ({ history }) =>
  (await history({ action: "run" })).map(({ at, target }) => `${target} ${new Date(at).toISOString().slice(8, 15)}0`);

test("jobs run in the fleet's time zone, and each keeps its own copies", async () => {
  const schedule = {
    often: { cron: "0 12,18 * * *", job: "backup", keep: 1 },
    daily: { cron: "0 12 * * *", job: "backup", keep: 5 },
    disks: { cron: "30 12,18 * * *", job: "snapshot", keep: 2 },
  };
  const sim = await scheduled(schedule, { timezone: "Asia/Tokyo" });
  const controller = await serve(sim);
  await sim.clock.sleep(DAY + 4 * HOUR);

  expect((await runs(controller)).filter((run) => run.startsWith("often"))).toEqual([
    "often 05T03:00",
    "often 05T09:00",
    "often 06T03:00",
  ]);
  const backups = (await controller.local.vault.list()).filter(({ instance }) => instance === "acme-web-1");
  expect(backups.map(({ kind }) => kind).sort()).toEqual(["job-daily", "job-daily", "job-often"]);
  expect(snapshotsOf(sim, "job-disks")).toHaveLength(4);
});

test("the runs missed during downtime happen once", async () => {
  const sim = await scheduled({ hourly: { cron: "0 * * * *", job: "backup" } });
  const first = await serve(sim);
  await sim.clock.sleep(10 * MINUTE);
  await first.stop();
  await sim.clock.sleep(5 * HOUR);
  const second = await serve(sim, { local: first.local });
  await sim.clock.sleep(30 * MINUTE);
  expect(await runs(second)).toEqual(["hourly 05T05:10"]);
});

test("a slow job does not overlap itself, nor does `creel run`", async () => {
  const sim = await scheduled({ disks: { cron: "*/5 * * * *", job: "snapshot" } }, { controller: { interval: "1m" } });
  sim.cloud.faults.slowSnapshot(12 * MINUTE, { times: Infinity });
  const { local, history } = await serve(sim);
  await sim.clock.sleep(8 * MINUTE);
  await expect(runJob(sim, "disks", { local })).rejects.toHaveProperty("code", "locked");
  await sim.clock.sleep(30 * MINUTE);
  const [first, second] = await history({ action: "run", outcome: "done" });
  expect(second.at).toBeGreaterThan(first.endedAt);
});

test("a run that was killed is still owed", async () => {
  const sim = await scheduled({ nightly: { cron: "0 1 * * *", job: "backup" } });
  const first = await serve(sim);
  first.actor.onStep = ({ what }) => what === "archives.create" && first.actor.kill();
  await until(sim, () => first.actor.dead, 2 * HOUR);
  await serve(sim, { local: first.local });
  await sim.clock.sleep(20 * MINUTE);
  expect(await first.local.vault.list()).toHaveLength(2);
});

test("a host that fails its backup keeps its old ones, and stops no other", async () => {
  const sim = await scheduled({ nightly: { cron: "0 1 * * *", job: "backup", keep: 1 } });
  const { local } = await serve(sim);
  await runJob(sim, "nightly", { local });
  const [, old] = (await local.vault.list()).sort((a, b) => a.instance.localeCompare(b.instance));
  sim.machine("web-2").unreachable = true;
  await expect(runJob(sim, "nightly", { local })).rejects.toThrow("nightly took no backup of acme-web-2");
  expect(await local.vault.list()).toMatchObject([old, { instance: "acme-web-1" }]);
});

test("a sleeper's unchanged disk is not copied again", async () => {
  const sim = await scheduled({ disks: { cron: "0 1 * * *", job: "snapshot" } });
  await sim.run(sleep("web-2"));
  await sim.clock.sleep(MINUTE);
  for (let run = 0; run < 2; run++) await runJob(sim, "disks");
  expect(snapshotsOf(sim, "job-disks")).toHaveLength(3);
});

test("rotate and scale", async () => {
  const sim = await scheduled({
    keys: { cron: "0 1 * * *", job: "rotate" },
    night: { cron: "0 2 * * *", job: "scale", pool: "web", instances: 1 },
  });
  const { token } = sim.machine("web-1");
  await serve(sim);
  await sim.clock.sleep(3 * HOUR);
  expect(sim.machine("web-1").token).not.toBe(token);
  expect([awake(sim), unrest(sim)]).toEqual([["acme-web-1"], []]);
});

test.each([
  [["evening", "morning"], 21, 1],
  [["morning", "evening"], 21, 1],
  [["evening", "morning"], 32, 2],
  [["morning", "evening"], 32, 2],
])("of the missed counts %j, only the last is set after %i hours", async (order, hours, wanted) => {
  const jobs = { morning: { cron: "0 7 * * *", instances: 2 }, evening: { cron: "0 20 * * *", instances: 1 } };
  const sim = await scheduled(
    Object.fromEntries(order.map((name) => [name, { job: "scale", pool: "web", ...jobs[name] }])),
  );
  const first = await serve(sim);
  await sim.clock.sleep(MINUTE);
  await first.stop();
  await sim.clock.sleep(hours * HOUR);
  const second = await serve(sim, { local: first.local });
  await sim.clock.sleep(30 * MINUTE);
  expect([awake(sim).length, (await runs(second)).length]).toEqual([wanted, 1]);
});

test("a secret that equals the time zone stops no job", async () => {
  const sim = await scheduled({ hourly: { cron: "30 * * * *", job: "backup" } }, { timezone: "Europe/Lisbon" });
  void new Secret("Europe/Lisbon");
  const controller = await serve(sim);
  await sim.clock.sleep(HOUR);
  expect(await runs(controller)).toHaveLength(1);
});

test("an instance that is scaled in before each backup is backed up first", async () => {
  const nightly = { cron: "0 3 * * *", job: "backup" };
  const sim = await scheduled({ nightly, early: { cron: "0 1 * * *", job: "scale", pool: "web", instances: 1 } });
  const { local } = await serve(sim);
  await sim.clock.sleep(2 * HOUR);
  expect((await local.vault.list()).map(({ instance }) => instance)).toEqual(["acme-web-2"]);
});

test("backups of an empty disk do not push out the last one of the disk before", async () => {
  const sim = await scheduled({ hourly: { cron: "30 * * * *", job: "backup", keep: 1 } });
  const { local } = await serve(sim);
  await sim.clock.sleep(HOUR);
  const own = async () =>
    (await local.vault.list()).filter(({ instance }) => instance === "acme-web-1").map(({ id }) => id);
  const [last] = await own();
  await sim.run((op, consent) => removeServer(op, consent, "web-1"));
  await sim.run(up);
  await sim.clock.sleep(3 * HOUR);
  expect(await own()).toEqual([last, expect.any(String)]);
});

test("a snapshot job keeps the snapshots that an instance hibernates in", async () => {
  const sim = await scheduled({ disks: { cron: "30 * * * *", job: "snapshot", keep: 2 } });
  await serve(sim);
  for (let night = 0; night < 3; night++) {
    await sim.run(sleep("web-1", "hibernate"));
    await sim.clock.sleep(50 * MINUTE);
    await sim.run(wake("web-1"));
  }
  expect(snapshotsOf(sim, "job-disks").filter(({ name }) => name.includes("web-1-hibernate"))).toHaveLength(2);
});

test("a scale-in that meets a long turn is still owed", async () => {
  const sim = await scheduled({ evening: { cron: "30 0 * * *", job: "scale", pool: "web", instances: 1 } });
  sim.machine("web-2").busyUntil = sim.clock.now() + HOUR;
  await serve(sim);
  await sim.clock.sleep(2 * HOUR);
  expect(awake(sim)).toEqual(["acme-web-1"]);
});

test("an instance that stays awake does not hide another's failure from `creel run`", async () => {
  const schedule = { night: { cron: "0 3 * * *", job: "scale", pool: "web", instances: 1 } };
  const sim = await running(
    { instances: 3, idle: { action: "hibernate" }, deploy: { drainTimeout: "2s" } },
    { schedule },
  );
  sim.machine("web-3").busyUntil = Infinity;
  sim.cloud.faults.failSnapshot();
  await expect(runJob(sim, "night")).rejects.toMatchObject({ code: "snapshot_failed" });
});

test("an instance with work fails `creel run` for a scheduled count, and not for idle", async () => {
  const schedule = { night: { cron: "0 3 * * *", job: "scale", pool: "web", instances: 1 } };
  const sim = await running({ idle: { after: "20m" }, deploy: { drainTimeout: "2s" } }, { schedule });
  sim.machine("web-2").busyUntil = sim.clock.now() + 5 * MINUTE;
  await expect(runJob(sim, "night")).rejects.toMatchObject({ code: "busy" });
  await sim.clock.sleep(HOUR);
  sim.machine("web-2").disk.nextJobAt = sim.clock.now() + 10 * MINUTE;
  await runJob(sim, "idle");
  expect(awake(sim)).toEqual(["acme-web-2"]);
});
