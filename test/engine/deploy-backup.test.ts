import { expect, test } from "vitest";
import { deploy } from "../../src/operations/deploy.ts";
import { up } from "../../src/operations/up.ts";
import { failureOf, greetings, running, sleep, wake } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";
import { Skill } from "../support/sim/sim.ts";
import { LocalState } from "../support/sim/store.ts";

const fleet = (deploy = {}) => running({ instances: 1, deploy: { snapshot: "backup", ...deploy } });

/** A process whose next switch leaves the agent's state unreadable, which only its earlier state mends. */
async function corrupting(sim, afterwards = (_actor) => {}) {
  sim.tree.skills.greet = "v2";
  const [actor, machine] = [await sim.actor(), sim.machine("web-1")];
  actor.onStep = ({ what }, phase) => {
    if (what !== "releases.activate" || phase !== "after") return;
    actor.onStep = () => {};
    machine.hear("meanwhile");
    machine.disk.state = { ...machine.disk.state, corrupt: true };
    afterwards(actor);
  };
  return actor;
}

test("deploy.snapshot: backup keeps the newest backups, of failed deploys too, and takes no snapshot", async () => {
  const sim = await fleet({ keepSnapshots: 2 });
  const local = new LocalState();
  const taken = [];
  for (const greet of ["v2", "v3", "v4", Skill.needsProgram]) {
    sim.tree.skills.greet = greet;
    const { rollout, summary = rollout } = await sim.run(deploy, { local }).catch((error) => error);
    taken.push(summary.instances[0].snapshots.before);
    expect((await local.vault.list()).map(({ id }) => id).sort()).toEqual(taken.slice(-2).sort());
  }
  expect([sim.cloud.state.snapshots, greetings(sim)]).toEqual([[], ["v4"]]);
});

test("the last rung restores the backup, and sets aside what it replaces", async () => {
  const sim = await fleet();
  const { exitCode, summary } = await failureOf((await corrupting(sim)).run(deploy));
  expect([exitCode, summary.instances[0].outcome, unrest(sim)]).toEqual([3, "restored", []]);
  const { messages, disk } = sim.machine("web-1");
  expect([messages, disk.setAside[0].messages.at(-1).message]).toEqual([["hello acme-web-1"], "meanwhile"]);
  expect([sim.cloud.state.snapshots, greetings(sim)]).toEqual([[], ["v1"]]);
});

test("another machine restores it after a crash, without the vault and whatever fleet.yaml says by then", async () => {
  const sim = await fleet();
  await failureOf((await corrupting(sim, (actor) => actor.kill())).run(deploy));
  sim.settings.deploy.snapshot = true;
  sim.tree.skills.greet = "v1";
  await sim.run(up);
  expect([sim.machine("web-1").messages, unrest(sim)]).toEqual([["hello acme-web-1"], []]);
});

test("a host that the backup cannot mend is exit 4, with the command for that backup", async () => {
  const sim = await fleet();
  sim.tree.skills.greet = Skill.damagesHost;
  const { exitCode, hint, summary } = await failureOf(sim.run(deploy));
  expect(exitCode).toBe(4);
  expect(hint).toContain(`creel backup restore --server acme-web-1 --backup ${summary.instances[0].snapshots.before}`);
});

test("a sleeper that wakes to a new release gets a backup too", async () => {
  const sim = await running({ deploy: { snapshot: "backup" } });
  await sim.run(sleep("web-2"));
  sim.tree.skills.greet = "v2";
  await sim.run(deploy);
  const local = new LocalState();
  await sim.run(wake("web-2"), { local });
  expect(await local.vault.list()).toMatchObject([{ instance: "acme-web-2", kind: "deploy" }]);
  expect([sim.cloud.state.snapshots, greetings(sim)]).toEqual([[], ["v2", "v2"]]);
});
