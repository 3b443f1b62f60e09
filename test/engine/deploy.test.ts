import { expect, test } from "vitest";
import { deploy } from "../../src/operations/deploy.ts";
import { rollback } from "../../src/operations/rollback.ts";
import { createSnapshot } from "../../src/operations/snapshots.ts";
import { up } from "../../src/operations/up.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { failureOf, greetings, machinesOf, running, sleep, snapshotsOf, wake } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";
import { Config, Skill } from "../support/sim/sim.ts";

function ship(sim, greet, options = {}) {
  sim.tree.skills.greet = greet;
  return sim.run((op, consent) => deploy(op, consent, options));
}

/** Calls `see(machine)` whenever the actor is about to switch one to a release. */
async function watched(sim, see) {
  const actor = await sim.actor();
  actor.onStep = ({ what, machine }, phase) => what === "releases.activate" && phase === "before" && see(machine);
  return actor;
}

test("the canary goes first, then batches, each after its snapshot and with no restart", async () => {
  const sim = await running({ instances: 5, deploy: { canary: 1, batch: 2 } });
  sim.tree.skills.greet = "v2";
  const switches = [];
  const actor = await watched(sim, ({ id, name }) => {
    const snapshot = snapshotsOf(sim, "deploy").find(({ serverId }) => serverId === id);
    switches.push({ name: name.at(-1), at: sim.clock.now(), snapshot: snapshot?.status });
  });
  await actor.run(deploy);
  const waves = [...Map.groupBy(switches, ({ at }) => at).values()].map((wave) => wave.map(({ name }) => name).join());
  expect(waves).toEqual(["1", "2,3", "4,5"]);
  expect(switches.map(({ snapshot }) => snapshot)).toEqual(Array(5).fill("available"));
  expect(machinesOf(sim).map(({ starts, skills }) => [starts, skills.greet])).toEqual(Array(5).fill([1, "v2"]));
});

test("a restart leaves the balancer, lets turns finish, and never takes the last member", async () => {
  const sim = await running({ instances: 3, deploy: { canary: 0, batch: "100%" } });
  sim.tree.config = { theme: "dark" };
  sim.machine("web-1").busyUntil = sim.clock.now() + MINUTE;
  const actor = await sim.actor();
  const stops = [];
  actor.onStep = ({ what, machine }, phase) => {
    if (what !== "service.stop" || phase !== "before") return;
    stops.push([machine.busy, sim.members.includes(machine), sim.members.some(({ ready }) => ready)]);
  };
  await actor.run(deploy);
  expect(stops).toEqual(Array(3).fill([false, false, true]));
  expect(unrest(sim)).toEqual([]);
});

test("a config that OpenClaw refuses touches no gateway", async () => {
  const sim = await running();
  sim.tree.config = Config.invalid;
  expect(await failureOf(sim.run(deploy))).toMatchObject({ code: "invalid_openclaw_config", exitCode: 2 });
  expect([machinesOf(sim).map(({ starts }) => starts), unrest(sim)]).toEqual([[1, 1], []]);
});

test("a failed snapshot stops the deploy", async () => {
  const sim = await running();
  sim.cloud.faults.failSnapshot({ server: sim.server("web-2").id });
  expect(await failureOf(ship(sim, "v2"))).toMatchObject({ code: "snapshot_failed", exitCode: 1 });
  expect([greetings(sim), unrest(sim)]).toEqual([["v1", "v1"], []]);
});

test("a failure in the last batch returns every instance", async () => {
  const sim = await running({ instances: 4, deploy: { batch: 1 } });
  sim.tree.skills.greet = "v2";
  const last = sim.machine("web-4");
  const actor = await sim.actor();
  actor.onStep = ({ what, machine }) => {
    if (what === "gateway.skills" && machine === last && last.skills.greet === "v2")
      last.editSkill("greet", Skill.needsProgram);
  };
  const error = await failureOf(actor.run(deploy));
  expect(error).toMatchObject({
    exitCode: 3,
    message: expect.stringMatching(/web-4 .*`jq`.*\n.*4 instances are back/),
  });
  expect([greetings(sim), unrest(sim)]).toEqual([Array(4).fill("v1"), []]);
});

test("an unreachable host is named, and nothing moves", async () => {
  const sim = await running();
  sim.machine("web-2").unreachable = true;
  sim.tree.skills.greet = "v2";
  for (const command of [deploy, up]) {
    const error = await failureOf(sim.run(command));
    expect(error).toMatchObject({ exitCode: 1, message: expect.stringContaining("acme-web-2 cannot be reached") });
  }
  expect(greetings(sim)).toEqual(["v1", "v1"]);
});

test.each(["stop", "hibernate"])("a sleeper (%s) is left asleep, and catches up before it serves", async (how) => {
  const sim = await running();
  await sim.run(sleep("web-2", how));
  await ship(sim, "v2");
  expect(sim.machine("web-2")?.process).toBeUndefined();
  sim.tree.skills.greet = "not yet deployed";
  const served = new Set();
  const actor = await sim.actor();
  actor.onStep = () => sim.machine("web-2")?.process && served.add(sim.machine("web-2").skills.greet);
  await actor.run(wake("web-2"));
  expect([[...served], sim.machine("web-2").messages, unrest(sim)]).toEqual([["v2"], ["hello acme-web-2"], []]);
});

test("snapshotAfter keeps a known-good snapshot, of a success only", async () => {
  const sim = await running({ instances: 1, deploy: { snapshotAfter: true } });
  const { rollout } = await ship(sim, "v2");
  await failureOf(ship(sim, Skill.unloadable));
  const { after } = rollout.instances[0].snapshots;
  expect(snapshotsOf(sim, "known-good").map(({ id }) => id)).toEqual([after]);
  expect(sim.images.get(after).record).toEqual(sim.machine("web-1").disk.record);
});

test("retention spares the newest, and what a person made", async () => {
  const sim = await running({ instances: 1, deploy: { keepReleases: 2, keepSnapshots: 1 } });
  await sim.run((op, consent) => createSnapshot(op, consent, "web-1"));
  await ship(sim, "v2");
  await failureOf(ship(sim, Skill.unloadable));
  const [{ from, to, snapshots }] = (await ship(sim, "v3")).rollout.instances;
  expect(Object.keys(sim.machine("web-1").disk.releases).sort()).toEqual([from, to].sort());
  expect(snapshotsOf(sim, "deploy").map(({ id }) => id)).toEqual([snapshots.before]);
  expect(snapshotsOf(sim, "manual")).toHaveLength(1);
});

test("of two deploys at once, one proceeds and the other says who holds the lock", async () => {
  const sim = await running({ instances: 3 });
  sim.tree.skills.greet = "from ana";
  const ana = await sim.actor({ name: "ana" });
  sim.tree.skills.greet = "from ci";
  const ci = await sim.actor({ name: "ci" });
  const [, error] = await Promise.all([ana.run(deploy), failureOf(ci.run(deploy))]);
  expect(error).toMatchObject({ code: "locked", message: expect.stringContaining("locked by ana (deploy") });
  expect(greetings(sim)).toEqual(Array(3).fill("from ana"));
});

test("a dead holder's lock frees itself", async () => {
  const sim = await running();
  sim.tree.skills.greet = "v2";
  const actor = await watched(sim, () => actor.kill({ unnoticedFor: MINUTE }));
  await failureOf(actor.run(deploy));
  expect(await failureOf(sim.run(deploy))).toMatchObject({ code: "locked" });
  await sim.clock.sleep(MINUTE);
  await sim.run(deploy);
  expect([greetings(sim), unrest(sim)]).toEqual([["v2", "v2"], []]);
});

test("rollback goes to the previous release or a named one, whatever the working tree holds", async () => {
  const sim = await running();
  const first = sim.machine("web-1").disk.current;
  await ship(sim, "v2");
  await ship(sim, "v3");
  await sim.run(rollback);
  expect(greetings(sim)).toEqual(["v2", "v2"]);
  await sim.run((op, consent) => rollback(op, consent, { release: first.slice(0, 7) }));
  expect([greetings(sim), unrest(sim)]).toEqual([["v1", "v1"], []]);
  const error = await failureOf(sim.run((op, consent) => rollback(op, consent, { release: "nonesuch" })));
  expect(error).toMatchObject({ code: "unknown_release", exitCode: 2 });
});

test("a rollback across versions asks first, takes the data back with the code, and keeps the newer copy", async () => {
  const sim = await running({ instances: 1 });
  sim.settings.openclaw.version = "2026.9.6";
  await sim.run(deploy);
  const machine = sim.machine("web-1");
  machine.hear("said to the new version");
  const proposed = [];
  const { rollout } = await sim.run((op) => rollback(op, async ({ changes }) => void proposed.push(...changes)));
  expect(proposed).toMatchObject([{ setsDataAside: true }]);
  expect([machine.disk.state.version, machine.messages, unrest(sim)]).toEqual(["2026.9.4", ["hello acme-web-1"], []]);
  expect(machine.disk.setAside[0].messages.at(-1).message).toBe("said to the new version");
  expect(rollout.instances[0].setAside.keptIn).toHaveProperty("folder");
});

test("a balancer's only serving member restarts last", async () => {
  const sim = await running();
  sim.machine("web-2").process = undefined;
  sim.settings.openclaw.version = "2026.9.6";
  const actor = await sim.actor();
  let unserved = false;
  actor.onStep = () => {
    unserved ||= !sim.members.some(({ ready }) => ready);
  };
  const { rollout } = await actor.run(deploy);
  expect([rollout.outcome, unserved]).toEqual(["deployed", false]);
});

test("mending an edited skill does not change which pool a rollback returns", async () => {
  const sim = await running({}, { pools: { api: { instances: 1 }, web: { instances: 1 } } });
  await ship(sim, "v2", { pool: "api" });
  await ship(sim, "v2", { pool: "web" });
  sim.machine("api-1").editSkill("greet", "edited");
  await ship(sim, "v2");
  await sim.run(rollback);
  expect(greetings(sim)).toEqual(["v2", "v1"]);
});
