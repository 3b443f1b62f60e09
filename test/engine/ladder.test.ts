import { expect, test } from "vitest";
import { deploy } from "../../src/operations/deploy.ts";
import { up } from "../../src/operations/up.ts";
import { failureOf, greetings, machinesOf, restore, running, sleep, snapshotsOf, wake } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";
import { Config, Skill } from "../support/sim/sim.ts";

/** Deploys a skill, and calls `happen(machine)` just before that instance is first switched. Gives the failure. */
async function deployFailing(sim, greet, instance = "web-1", happen = (_) => {}) {
  sim.tree.skills.greet = greet;
  const actor = await sim.actor();
  actor.onStep = ({ what, machine }) => {
    if (what !== "releases.activate" || machine !== sim.machine(instance)) return;
    actor.onStep = () => {};
    happen(machine);
  };
  return failureOf(actor.run(deploy));
}

test("the first rung keeps every conversation and restarts nothing", async () => {
  const sim = await running();
  const error = await deployFailing(sim, Skill.needsProgram, "web-1", (machine) => machine.hear("meanwhile"));
  expect(error).toMatchObject({ exitCode: 3, summary: { cause: "release" } });
  expect(sim.machine("web-1")).toMatchObject({ starts: 1, messages: ["hello acme-web-1", "meanwhile"] });
  expect([greetings(sim), unrest(sim)]).toEqual([["v1", "v1"], []]);
});

test("a failed upgrade returns code and data together", async () => {
  const sim = await running();
  sim.settings.openclaw.version = "2026.9.6";
  sim.tree.config = Config.crashes;
  expect(await failureOf(sim.run(deploy))).toMatchObject({ exitCode: 3 });
  const { disk, messages } = sim.machine("web-1");
  expect([disk.state.version, disk.setAside[0].version, messages]).toEqual([
    "2026.9.4",
    "2026.9.6",
    ["hello acme-web-1"],
  ]);
  expect([snapshotsOf(sim, "forensic"), unrest(sim)]).toEqual([[], []]);
});

test("the snapshot rung mends a damaged host, and names the span that only the forensic snapshot holds", async () => {
  const sim = await running();
  let heardAt = 0;
  const error = await deployFailing(sim, Skill.damagesHost, "web-1", (machine) => {
    machine.hear("after the snapshot");
    heardAt = sim.clock.now();
  });
  const [{ outcome, setAside }] = error.summary.instances;
  expect([error.exitCode, outcome, unrest(sim)]).toEqual([3, "restored", []]);
  expect(error.message).toContain(`between ${setAside.from} and ${setAside.to} is now only in forensic snapshot`);
  expect(Date.parse(setAside.from)).toBeLessThan(heardAt);
  expect(Date.parse(setAside.to)).toBeGreaterThan(heardAt);
  expect(sim.machine("web-1").messages).toEqual(["hello acme-web-1"]);
  expect(sim.images.get(setAside.keptIn.snapshot).state.messages.at(-1).message).toBe("after the snapshot");
});

test("nothing is restored without a forensic snapshot: that is exit 4, and `up` finishes it", async () => {
  const sim = await running();
  const error = await deployFailing(sim, Skill.damagesHost, "web-1", () => sim.cloud.faults.failSnapshot());
  expect(error).toMatchObject({ exitCode: 4, message: expect.stringMatching(/finish on acme-web-1.*\n.*`creel up`/) });
  expect([sim.machine("web-1").disk.damaged, sim.members]).toEqual([true, [sim.machine("web-2")]]);
  sim.tree.skills.greet = "v1";
  await sim.run(up);
  expect(unrest(sim)).toEqual([]);
});

test("a host that goes away after its switch is exit 4, and the next command undoes it", async () => {
  const sim = await running();
  const error = await deployFailing(sim, "v2", "web-2", (machine) => Object.assign(machine, { unreachable: true }));
  expect(error).toMatchObject({ exitCode: 4, message: expect.stringContaining("did not finish on acme-web-2") });
  sim.machine("web-2").unreachable = false;
  sim.tree.skills.greet = "v1";
  await sim.run(deploy);
  expect([greetings(sim), unrest(sim)]).toEqual([["v1", "v1"], []]);
});

test.each([
  ["before the deploy", undefined],
  ["at the canary's switch", "web-1"],
  ["at the last switch", "web-2"],
])("a model that goes down %s is the environment's fault, and restores nothing", async (_, instance) => {
  const sim = await running();
  sim.model.down = instance === undefined;
  const error = await deployFailing(sim, "v2", instance, () => Object.assign(sim.model, { down: true }));
  expect(error).toMatchObject({ code: "environment_failed", exitCode: 1, summary: { cause: "environment" } });
  expect([greetings(sim), snapshotsOf(sim, "forensic"), unrest(sim)]).toEqual([["v1", "v1"], [], []]);
});

test.each([
  ["a broken skill", (machine) => machine.editSkill("greet", Skill.unloadable)],
  ["a dead gateway", (machine) => Object.assign(machine, { process: undefined })],
])("a release that repairs %s ships", async (_, spoil) => {
  const sim = await running();
  machinesOf(sim).forEach(spoil);
  sim.tree.skills.greet = "repaired";
  await sim.run(deploy);
  expect([greetings(sim), unrest(sim)]).toEqual([["repaired", "repaired"], []]);
});

test("a release that damages a waking sleeper is undone by its snapshot", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(sleep("web-1"));
  sim.tree.skills.greet = Skill.damagesHost;
  await sim.run(deploy);
  expect(await failureOf(sim.run(wake("web-1")))).toMatchObject({ exitCode: 3 });
  expect(sim.machine("web-1")).toMatchObject({ ready: true, skills: { greet: "v1" }, messages: ["hello acme-web-1"] });
});

test("where the provider has no snapshots, a backup is taken first, and a host that it cannot mend is exit 4", async () => {
  const sim = await running({ instances: 1 });
  sim.tree.skills.greet = Skill.damagesHost;
  const actor = await sim.actor();
  actor.world.provider = { ...actor.world.provider, snapshots: undefined };
  const { exitCode, summary } = await failureOf(actor.run(deploy));
  const [{ snapshots, setAside }] = summary.instances;
  expect(await actor.local.vault.list()).toMatchObject([{ id: snapshots.before, kind: "deploy" }]);
  expect([exitCode, setAside.keptIn, sim.members]).toEqual([4, { folder: "set-aside/backup-deploy.1" }, []]);
});

test("a gateway that had merely crashed does not excuse a release that damages its host", async () => {
  const sim = await running();
  sim.machine("web-1").crash();
  expect(await deployFailing(sim, Skill.damagesHost)).toMatchObject({ exitCode: 3 });
  expect(unrest(sim)).toEqual([]);
});

test("a host that was damaged before the deploy is the environment's fault, and restores nothing", async () => {
  const sim = await running();
  sim.machine("web-1").disk.damaged = true;
  expect(await deployFailing(sim, "v2")).toMatchObject({ code: "environment_failed", exitCode: 1 });
  expect([greetings(sim), snapshotsOf(sim, "forensic")]).toEqual([["v1", "v1"], []]);
});

test("restoring the forensic snapshot by hand brings its span back, even though the disk is damaged", async () => {
  const sim = await running({ instances: 1 });
  await deployFailing(sim, Skill.damagesHost, "web-1", (machine) => machine.hear("after the snapshot"));
  await failureOf(sim.run(restore("web-1", snapshotsOf(sim, "forensic")[0].id)));
  expect(sim.machine("web-1").messages).toEqual(["hello acme-web-1", "after the snapshot"]);
});

test.each([
  [true, { exitCode: 3 }, "v1"],
  [false, { exitCode: 4 }, Skill.needsProgram],
])(
  "with the old release gone from the host and snapshot: %s, it is never called back falsely",
  async (snapshot, error, greet) => {
    const sim = await running({ instances: 1, deploy: { snapshot } });
    const lose = ({ disk }) => {
      disk.releases = Object.fromEntries(Object.entries(disk.releases).filter(([id]) => id !== disk.current));
    };
    expect(await deployFailing(sim, Skill.needsProgram, "web-1", lose)).toMatchObject(error);
    expect(greetings(sim)).toEqual([greet]);
  },
);

test("a host whose lock lapsed while it waited its turn keeps the record that another Creel wrote", async () => {
  const sim = await running();
  const waiting = sim.machine("web-2");
  const error = await deployFailing(sim, "v2", "web-1", () => {
    for (const connection of waiting.connections) connection.end(0);
    waiting.disk.record = { ...waiting.disk.record, pending: undefined, rotatedAt: 7 };
  });
  expect(error.message).toContain("Something else changed the release of acme-web-2");
  expect([waiting.disk.record.rotatedAt, greetings(sim)]).toEqual([7, ["v1", "v1"]]);
});
