import { expect, test } from "vitest";
import { parseFleet } from "../../src/config/load.ts";
import { Label } from "../../src/model/labels.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { plan, up } from "../../src/operations/up.ts";
import { configWarnings } from "../../src/plan/config-warnings.ts";
import { displacedSnapshot, snapshotsNeeded } from "../../src/policy/snapshot-room.ts";
import { hetznerFleet } from "../support/sim/emulated-fleet.ts";
import { failureOf, sleep, wake } from "../support/sim/fleets.ts";
import { Skill } from "../support/sim/sim.ts";

const fleetOf = (web, more = {}) =>
  parseFleet({ name: "acme", provider: { type: "hetzner" }, pools: { web }, ...more }, { dir: "/simulated" });
const nightly = { schedule: { nightly: { cron: "0 3 * * *", job: "snapshot" } } };

test.each([
  [{ instances: 2 }, {}, 8],
  [{ autoscale: { min: 1, max: 5 } }, {}, 20],
  [{ deploy: { snapshotAfter: true } }, {}, 8],
  [{ deploy: { snapshot: "backup" } }, {}, 0],
  [{ deploy: { snapshot: false }, idle: { after: "1h", action: "hibernate" } }, {}, 2],
  [{}, nightly, 11],
])("a pool with %j and %j can need %i snapshots", (web, more, needed) => {
  expect(snapshotsNeeded(fleetOf(web, more))).toBe(needed);
});

test("the warning names the limit and the ways out, and counts the snapshots that never expire", () => {
  expect(configWarnings(fleetOf({ instances: 7 }))).toEqual([]);
  expect(configWarnings(fleetOf({ instances: 8 }))).toEqual([
    expect.stringMatching(/need 32 snapshots.*room for 30.*keepSnapshots.*to backup.*provider\.snapshotLimit/),
  ]);
  expect(configWarnings(fleetOf({ instances: 8 }, { provider: { type: "hetzner", snapshotLimit: 32 } }))).toEqual([]);
  expect(configWarnings(fleetOf({ instances: 8 }, { provider: { type: "sandbox" } }))).toEqual([]);
  const held = ["manual", "final", "forensic", "deploy"].map((kind) => ({ labels: { [Label.kind]: kind } }));
  expect(configWarnings(fleetOf({ instances: 7 }), held)).toEqual([
    expect.stringContaining("31 snapshots, with 3 that"),
  ]);
});

test.each([
  ["deploy deploy", { kind: "deploy" }, 0],
  ["deploy", { kind: "deploy" }, undefined],
  ["manual final forensic deploy", { kind: "deploy" }, undefined],
  ["manual manual", { kind: "manual" }, undefined],
  ["deploy deploy", { kind: "agent" }, undefined],
  ["deploy deploy", { kind: "forensic" }, undefined],
  ["deploy deploy deploy", { kind: "forensic", displaces: ["deploy"], inUse: ["0"] }, 1],
  ["deploy manual", { kind: "hibernate" }, undefined],
  ["deploy hibernate deploy", { kind: "hibernate" }, 1],
  ["hibernate:asleep deploy", { kind: "hibernate" }, undefined],
  ["deploy deploy:failed deploy:pending", { kind: "deploy" }, 1],
  ["job-a job-b job-b", { kind: "job-b" }, 1],
])("of %s, oldest first, %j displaces number %s", (kinds, request, index) => {
  const own = kinds.split(" ").map((word, createdAt) => {
    const [kind, state = "available"] = word.split(":");
    const labels = { [Label.kind]: kind, ...(state === "asleep" && { [Label.asleep]: "1" }) };
    return { id: String(createdAt), createdAt, labels, status: state === "asleep" ? "available" : state };
  });
  expect(displacedSnapshot(own, request)).toBe(own[index]);
});

async function deployed(times, web, snapshotQuota) {
  const fleet = await hetznerFleet({ pools: { web }, deploy: { startTimeout: "5s" } }, { snapshotQuota });
  const ship = (greet) => {
    fleet.sim.tree.skills.greet = greet;
    return fleet.run(deploy);
  };
  await fleet.run(up);
  for (let n = 0; n < times; n++) await ship(`v${n + 2}`);
  return { ...fleet, ship };
}

test("plan warns of the limit", async () => {
  const { run } = await hetznerFleet({ pools: { web: { instances: 8 } } });
  expect((await run((op) => plan(op))).warnings).toEqual([expect.stringContaining("can need 32 snapshots")]);
});

test("a deploy at the limit takes each instance's oldest snapshot away first, and no other", async () => {
  const { ship, snapshots, warnings } = await deployed(2, { instances: 3 }, 6);
  const newer = snapshots().slice(3);
  expect(await ship("last")).toMatchObject({ rollout: { outcome: "deployed" } });
  expect([snapshots().slice(0, 3), snapshots().length]).toEqual([newer, 6]);
  expect(warnings).toEqual(Array(3).fill(expect.stringContaining("at its snapshot limit")));
});

test("an instance's only snapshot never goes for one that may fail", async () => {
  const { ship, snapshots, machine } = await deployed(1, {}, 1);
  const before = snapshots();
  expect(await failureOf(ship("last"))).toMatchObject({
    code: "quota_exceeded",
    hint: expect.stringContaining("deploy.snapshot to backup"),
  });
  expect([snapshots(), machine("web-1").skills.greet]).toEqual([before, "v2"]);
});

test("at the limit, the ladder still restores and an instance still hibernates", async () => {
  const { ship, run, machine, snapshots } = await deployed(3, {}, 3);
  machine("web-1").hear("hello");
  const { summary } = await failureOf(ship(Skill.damagesHost));
  expect(summary.instances[0].outcome).toBe("restored");
  await run(sleep("web-1", "hibernate"));
  await run(wake("web-1"));
  expect(snapshots().map(({ labels }) => labels[Label.kind])).toEqual(["deploy", "forensic", "hibernate"]);
  expect(machine("web-1")).toMatchObject({ ready: true, messages: ["hello"] });
});
