import { expect, test } from "vitest";
import { deploy } from "../../src/operations/deploy.ts";
import { MINUTE, SECOND } from "../../src/support/clock.ts";
import { awake, losableLead, offerLoad, serve, until } from "../support/sim/controller.ts";
import { greetings, running, sleep } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";
import { Skill } from "../support/sim/sim.ts";

const GROWING = { instances: 1, autoscale: { max: 5 } };
const QUICK = { controller: { interval: "15s" } };

/** Kills the actor just after its nth write. */
function killAtWrite(actor, nth) {
  let writes = 0;
  actor.onStep = (step, phase) => phase === "after" && step.writes && ++writes === nth && actor.kill();
}

test("wherever the leader dies in a scale-out, its successor ends with exactly the wanted servers", async () => {
  for (let nth = 1, died = true; died; nth += 2) {
    const sim = await running(GROWING, QUICK);
    offerLoad(sim, () => 280);
    const leader = await serve(sim);
    killAtWrite(leader.actor, nth);
    const standby = await serve(sim, { local: leader.local });
    await sim.clock.sleep(6 * MINUTE);

    died = leader.actor.dead;
    expect([nth, sim.cloud.state.servers.length, sim.members.length, unrest(sim)]).toEqual([nth, 3, 3, []]);
    expect(standby.runtime.leads).toBe(died);
    for (const { actor } of [leader, standby]) actor.kill();
  }
});

test("a deposed leader stops at once, and acts no more while another leads", async () => {
  const sim = await running(GROWING);
  offerLoad(sim, () => 280);
  const lead = losableLead();
  const { runtime, actor, history } = await serve(sim, { adapt: lead.adapt });
  await until(sim, () => awake(sim).length === 3);

  lead.lose();
  const before = actor.steps.length;
  await sim.clock.sleep(5 * MINUTE);
  expect([runtime.leads, actor.steps.slice(before).filter(({ writes }) => writes)]).toEqual([false, []]);
  expect((await history({ action: "create" })).map(({ outcome }) => outcome)).toEqual(["interrupted", "interrupted"]);
});

test("a rollout whose Creel died is undone", async () => {
  const sim = await running();
  await serve(sim);
  sim.tree.skills.greet = "v2";
  const person = await sim.actor();
  person.onStep = ({ what }, phase) => what === "releases.activate" && phase === "after" && person.kill();
  await person.run(deploy).catch(() => {});
  expect(greetings(sim)).toContain("v2");
  await until(sim, () => unrest(sim).length === 0, 3 * MINUTE);
  expect(greetings(sim)).toEqual(["v1", "v1"]);
});

test("an instance left between sleeping and waking serves again", async () => {
  const sim = await running();
  const person = await sim.actor();
  person.onStep = ({ what }, phase) => what === "service.stop" && phase === "after" && person.kill();
  await person.run(sleep("web-2")).catch(() => {});
  expect(unrest(sim)).not.toEqual([]);
  await serve(sim);
  await until(sim, () => unrest(sim).length === 0, 3 * MINUTE);
  expect(awake(sim)).toHaveLength(2);
});

/** web-2 was stopped while its pool moved to v2. */
async function withStraggler() {
  const sim = await running({}, QUICK);
  const { id } = sim.server("web-2");
  await sim.cloud.call("POST", `/servers/${id}/stop`);
  await sim.clock.sleep(10 * SECOND);
  sim.tree.skills.greet = "v2";
  await sim.run(deploy);
  await sim.cloud.call("POST", `/servers/${id}/start`);
  return sim;
}

test("a release that keeps failing on an instance that missed it is given up on", async () => {
  const sim = await withStraggler();
  const machine = sim.machine("web-2");
  const activate = machine.activate.bind(machine);
  machine.activate = (id) => {
    activate(id);
    if (machine.skills.greet === "v2") machine.editSkill("greet", Skill.needsProgram);
  };
  const { history, lines } = await serve(sim);
  await sim.clock.sleep(20 * MINUTE);
  expect((await history({ action: "deploy" })).map(({ outcome }) => outcome)).toEqual(Array(3).fill("rolled-back"));
  expect(greetings(sim)).toEqual(["v2", "v1"]);
  expect(lines.findLast(({ alert }) => alert).msg).toContain("3 attempts did not mend that");
});

test("an instance that missed a rollout catches up with its pool, and not with the working tree", async () => {
  const sim = await withStraggler();
  sim.tree.skills.greet = "unshipped";
  await serve(sim);
  await sim.clock.sleep(5 * MINUTE);
  expect([greetings(sim), unrest(sim)]).toEqual([["v2", "v2"], []]);
});

test("an instance that a person took out of its load balancer stays out", async () => {
  const sim = await running();
  await sim.cloud.call("DELETE", `/load-balancers/front/members/${sim.server("web-2").id}`);
  const { history } = await serve(sim);
  await sim.clock.sleep(5 * MINUTE);
  expect(sim.members).toHaveLength(1);
  expect(await history({ action: "upkeep" })).toMatchObject([{ target: "acme-web-2", outcome: "held" }]);
});

test("a server whose build failed is replaced", async () => {
  const sim = await running(GROWING);
  offerLoad(sim, () => 150);
  sim.cloud.faults.failBuild();
  await serve(sim);
  await sim.clock.sleep(8 * MINUTE);
  expect([sim.cloud.state.servers.length, sim.members.length, unrest(sim)]).toEqual([2, 2, []]);
});
