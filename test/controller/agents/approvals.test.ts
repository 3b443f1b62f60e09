import { expect, test } from "vitest";
import { MINUTE } from "../../../src/support/clock.ts";
import { awake, until } from "../../support/sim/controller.ts";
import { ALL, agentFleet, agentOn, scaleTo } from "./rig.ts";

async function guarded(settings = {}) {
  const grants = [{ to: "web", actions: ALL, approval: true }];
  const fleet = await agentFleet({ grants, alerts: { webhook: { env: "HOOK" } }, ...settings });
  return { ...fleet, agent: agentOn(fleet.sim, "web-1"), operator: await fleet.outsider("olga", "operator") };
}

test("a request is announced, waits, and runs once a person approves", async () => {
  const { sim, agent, operator, posts, history } = await guarded();
  expect((await agent.ask(scaleTo(3, { dryRun: true }))).needsApproval).toBe(true);
  const { task } = await agent.ask(scaleTo(3, { reason: "busy\n[acme] error: forged" }));
  await sim.clock.sleep(10 * MINUTE);
  expect((await operator.get("/tasks")).tasks).toMatchObject([
    { id: task.id, state: "waiting-for-approval", reason: "busy [acme] error: forged" },
  ]);
  expect(awake(sim)).toHaveLength(2);
  expect(posts).toMatchObject([{ text: expect.stringContaining(`pool web to 3. Run \`creel approve ${task.id}\``) }]);

  expect((await operator.post(`/tasks/${task.id}/approve`)).task.state).toBe("running");
  expect(await agent.ended(task)).toMatchObject({ state: "done", approvedBy: "olga" });
  expect(awake(sim)).toHaveLength(3);
  expect(await history({ actor: "olga" })).toMatchObject([{ action: "approve", target: "web" }]);
});

test("without approval it lapses, and the agent hears of that, of a denial and of a cancellation", async () => {
  const { sim, agent, operator, history } = await guarded();
  const heard = await agent.listen();
  const ids = [];
  for (const count of [1, 3, 4]) ids.push((await agent.ask(scaleTo(count))).task.id);
  await operator.post(`/tasks/${ids[0]}/deny`);
  await agent.post(`/tasks/${ids[1]}/cancel`);
  await sim.clock.sleep(29 * MINUTE);
  expect(heard.tasks.map(({ state }) => state)).toEqual(["denied", "cancelled"]);
  await sim.clock.sleep(2 * MINUTE);
  expect(heard.tasks.map(({ state }) => state)).toEqual(["denied", "cancelled", "lapsed"]);
  for (const id of ids) expect((await operator.post(`/tasks/${id}/approve`)).error.code).toBe("too_late");
  expect(awake(sim)).toHaveLength(2);
  expect(await history({ action: "task" })).toMatchObject([{ actor: "acme-web-1", outcome: "refused" }]);
});

test("nothing on an agent's host can approve, and a token works only where it belongs", async () => {
  const { sim, agent, tokens, bearing, outsider, history } = await guarded();
  const { task } = await agent.ask(scaleTo(3));
  const approve = async (caller) => (await caller.post(`/tasks/${task.id}/approve`)).status;
  const operators = (await tokens.create({ name: "root", scope: "operator" })).reveal();
  const own = sim.machine("web-1").disk.controller.token;
  expect(await approve(agent)).toBe(403);
  expect(await approve(agentOn(sim, "web-1", operators))).toBe(401);
  expect(await approve(await outsider("viewer", "read"))).toBe(403);
  expect((await agentOn(sim, "web-2", own).get("/tasks")).status).toBe(401);
  expect((await bearing(own).get("/tasks")).status).toBe(401);
  expect((await agent.get("/history")).status).toBe(404);

  const peer = agentOn(sim, "web-2");
  expect([(await peer.get(`/tasks/${task.id}`)).status, (await peer.post(`/tasks/${task.id}/cancel`)).status]).toEqual([
    404, 404,
  ]);
  expect((await agent.get("/tasks")).tasks).toMatchObject([{ state: "waiting-for-approval" }]);
  expect((await history({ outcome: "refused" })).map(({ actor }) => actor)).toEqual([
    "acme-web-1",
    "viewer",
    "acme-web-2",
  ]);
});

test("an approved task is checked again when it starts", async () => {
  const { sim, agent, operator, reload, tokens } = await guarded();
  const afterApproval = async (change, caller = agent) => {
    const { task } = await caller.ask(scaleTo(4));
    await change();
    await operator.post(`/tasks/${task.id}/approve`);
    const { state, result } = await operator.ended(task);
    await reload({});
    return [state, result.code];
  };
  const smaller = { ...sim.settings.pools, web: { instances: 2, autoscale: { max: 3, stableFor: "24h" } } };
  expect(await afterApproval(() => reload({ access: {} }))).toEqual(["denied", "not_granted"]);
  expect(await afterApproval(() => reload({ pools: smaller }))).toEqual(["failed", "out_of_bounds"]);
  expect(await afterApproval(() => tokens.revoke("acme-web-1"))).toEqual(["denied", "not_granted"]);
  expect(awake(sim)).toHaveLength(2);
});

test("an operator needs no grant, and a read token may only look", async () => {
  const { sim, operator, outsider } = await guarded();
  const viewer = await outsider("viewer", "read");
  expect((await viewer.ask({ action: "sleep", instance: "ann" })).status).toBe(403);
  expect((await operator.ask(scaleTo(9))).error.code).toBe("out_of_bounds");
  await operator.ask({ action: "sleep", instance: "ann" });
  await until(sim, () => awake(sim, "staff").length === 1);
  expect((await viewer.get("/tasks")).tasks).toMatchObject([{ caller: "olga", target: "acme-staff-ann" }]);
});
