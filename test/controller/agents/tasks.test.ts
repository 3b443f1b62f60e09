import { expect, test } from "vitest";
import { Tasks } from "../../../src/controller/agents/tasks.ts";
import { deploy } from "../../../src/operations/deploy.ts";
import { up } from "../../../src/operations/up.ts";
import { MINUTE } from "../../../src/support/clock.ts";
import { awake, until } from "../../support/sim/controller.ts";
import { LocalState } from "../../support/sim/store.ts";
import { ALL, agentFleet, agentOn, controlling, linked, scaleTo } from "./rig.ts";

const ROLLBACK = { action: "rollback", pool: "web" };
const greetings = (sim) => ["web-1", "web-2"].map((word) => sim.machine(word).skills.greet);

async function redeployed() {
  const fleet = await agentFleet();
  fleet.sim.tree.skills.greet = "v2";
  await fleet.sim.run(deploy);
  return fleet;
}

test("a task survives a restart, and a client that reconnects misses no event and gets none twice", async () => {
  const { sim, local, stop } = await agentFleet();
  const agent = agentOn(sim, "web-1");
  const before = await agent.listen();
  await agent.have({ action: "snapshot", instance: "self" });
  const { task } = await agent.ask(scaleTo(4));
  await until(sim, () => sim.server("web-3"));
  await stop();
  await until(sim, () => before.over);
  expect(before.tasks).toMatchObject([{ action: "snapshot" }]);

  await controlling(sim, { local });
  await agent.ended(task);
  const after = await agent.listen(before.cursor);
  await sim.clock.sleep(MINUTE);
  expect(after.tasks).toMatchObject([{ id: task.id, state: "done" }]);
  expect([awake(sim).length, sim.machine("web-4").ready]).toEqual([4, true]);
});

test("a rollback that a killed leader had done is not done over by its successor", async () => {
  const { sim, local, actor, runtime } = await redeployed();
  const follower = await controlling(sim, { local, standsBy: true });
  const operator = await follower.outsider("olga", "operator");
  runtime.events.on(
    "observed",
    () =>
      greetings(sim).join() === "v1,v1" &&
      !runtime.view.observation.instances.some(({ host }) => host.record.pending) &&
      actor.kill(),
  );
  expect(await operator.have(ROLLBACK)).toMatchObject({ state: "done" });
  expect([actor.dead, follower.runtime.leads, greetings(sim)]).toEqual([true, true, ["v1", "v1"]]);
});

test("an agent's own rollback waits for its turn, and fails rather than cut one off", async () => {
  const { sim } = await redeployed();
  const agent = agentOn(sim, "web-1");
  sim.machine("web-1").busyUntil = sim.clock.now() + 8 * MINUTE;
  expect(await agent.have(ROLLBACK)).toMatchObject({ state: "failed", result: { code: "busy" } });
  const { task } = await agent.ask(ROLLBACK);
  await sim.clock.sleep(2 * MINUTE);
  expect(greetings(sim)).toEqual(["v2", "v2"]);
  expect([(await agent.ended(task)).state, greetings(sim)]).toEqual(["done", ["v1", "v1"]]);
});

test("a rollback that waited for a deploy does not undo that one too", async () => {
  const { sim } = await redeployed();
  sim.tree.skills.greet = "v3";
  sim.cloud.faults.slowSnapshot(2 * MINUTE);
  const deploying = sim.run(deploy);
  await sim.clock.sleep(MINUTE);
  const [{ result }] = await Promise.all([agentOn(sim, "web-1").have(ROLLBACK), deploying]);
  expect([result.code, greetings(sim)]).toEqual(["release_moved", ["v3", "v3"]]);
});

test("a rollback that would set an agent's memory aside is left to the command line", async () => {
  const { sim } = await agentFleet();
  sim.settings.openclaw.version = "2026.9.6";
  await sim.run(deploy);
  expect((await agentOn(sim, "web-1").have(ROLLBACK)).result.code).toBe("sets_data_aside");
  expect(sim.machine("web-1").release.manifest.openclaw).toBe("2026.9.6");
});

test("an agent puts itself to sleep after its turn, and hears of it when it wakes", async () => {
  const { sim } = await agentFleet({ grants: [{ to: "staff", actions: ALL }] });
  const [ann, bob] = [agentOn(sim, "ann"), agentOn(sim, "bob")];
  const { cursor } = await ann.listen();
  sim.machine("ann").busyUntil = sim.clock.now() + 3 * MINUTE;
  const { task } = await ann.ask({ action: "sleep", instance: "self" });
  await sim.clock.sleep(2 * MINUTE);
  expect(sim.machine("ann").ready).toBe(true);
  await sim.clock.sleep(3 * MINUTE);
  expect(awake(sim, "staff")).toEqual(["acme-staff-bob"]);

  await bob.have({ action: "wake", instance: "ann" });
  await until(sim, () => linked(sim.machine("ann")));
  const heard = await ann.listen(cursor);
  await sim.clock.sleep(MINUTE);
  expect(heard.tasks).toMatchObject([{ id: task.id, state: "done" }]);
});

test("a running task can be cancelled", async () => {
  const { sim } = await redeployed();
  const agent = agentOn(sim, "web-1");
  sim.machine("web-1").busyUntil = sim.clock.now() + 2 * MINUTE;
  const { task } = await agent.ask(ROLLBACK);
  await sim.clock.sleep(MINUTE);
  await agent.post(`/tasks/${task.id}/cancel`);
  await sim.clock.sleep(5 * MINUTE);
  expect([(await agent.ended(task)).state, greetings(sim)]).toEqual(["cancelled", ["v2", "v2"]]);
});

test("an instance's token is replaced on reconnect, can be revoked, and ends with the instance", async () => {
  const { sim, tokens, local } = await agentFleet();
  const machine = sim.machine("ann");
  const { token } = machine.disk.controller;
  expect(JSON.stringify(await local.query("SELECT * FROM creel_documents"))).not.toContain(token);
  machine.disconnect();
  await until(sim, () => linked(machine));
  expect((await agentOn(sim, "ann", token).get("/tasks")).status).toBe(401);

  const heard = await agentOn(sim, "ann").listen();
  await tokens.revoke("acme-staff-ann");
  await sim.clock.sleep(MINUTE);
  expect([heard.status, heard.over, (await agentOn(sim, "ann").get("/tasks")).status]).toEqual([200, true, 401]);

  sim.settings.pools.staff.instances = ["ann"];
  await sim.run(up);
  await sim.clock.sleep(2 * MINUTE);
  expect((await tokens.list()).map(({ name }) => name)).toEqual(["acme-web-1", "acme-web-2"]);
});

test("a caller's oldest event stream gives way to its seventeenth", async () => {
  const { sim, outsider } = await agentFleet();
  const [bot, streams] = [await outsider("bot", "agent"), []];
  for (let n = 0; n < 17; n++) streams.push(await bot.listen());
  await sim.clock.sleep(MINUTE / 10);
  expect(streams.map(({ over }) => over)).toEqual([true, ...Array(16).fill(false)]);
});

test("a dry-run controller takes no task", async () => {
  const { sim, local } = await agentFleet();
  const rehearsal = await controlling(sim, { local, dryRun: true, standsBy: true });
  expect((await (await rehearsal.outsider("olga", "operator")).ask(scaleTo(3))).error.code).toBe("dry_run");
});

test("tasks are bounded, and one caller's many push out none of another's", async () => {
  const store = await new LocalState().open("acme");
  const tasks = new Tasks({ store, clock: { now: () => 1 } });
  const add = (name, id) =>
    tasks.add({
      id,
      asker: { kind: "token", name },
      order: scaleTo(1),
      gist: id,
      reason: "",
      state: "running",
      createdAt: 1,
    });
  const end = (id) => tasks.change(id, () => ({ state: "done", result: { message: "" } }));
  const ended = [await end((await add("quiet", "first")).id)];
  for (let n = 0; n < 10; n++) await add("loud", `open-${n}`);
  await expect(add("loud", "eleventh")).rejects.toMatchObject({ code: "too_many_tasks" });

  const model = await end("open-0");
  await tasks.file([...ended, model, ...Array.from({ length: 1005 }, (_, n) => ({ ...model, id: `old-${n}` }))]);
  const { ended: kept } = await tasks.read();
  expect([kept.length, kept[0].id]).toEqual([1000, "first"]);

  await store.put("tasks", "board", { format: 2 });
  await expect(tasks.list()).rejects.toMatchObject({ code: "newer_format" });
});
