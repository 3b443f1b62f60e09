import { expect, test } from "vitest";
import { createSnapshot } from "../../../src/operations/snapshots.ts";
import { MINUTE } from "../../../src/support/clock.ts";
import { awake, until } from "../../support/sim/controller.ts";
import { snapshotsOf } from "../../support/sim/fleets.ts";
import { ALL, agentFleet, agentOn, scaleTo } from "./rig.ts";

const refusal = ({ status, error }) => [status, error?.code];

test("an agent scales its pool and is told, once however often it asks", async () => {
  const { sim, history } = await agentFleet();
  const agent = agentOn(sim, "web-1");
  const [heard, overheard] = [await agent.listen(), await agentOn(sim, "web-2").listen()];
  expect(await agent.ask(scaleTo(3, { dryRun: true }))).toMatchObject({
    status: 200,
    changes: [{ action: "create", target: "acme-web-3" }],
    needsApproval: false,
  });
  expect((await agent.get("/tasks")).tasks).toEqual([]);

  const ask = () => agent.ask(scaleTo(3, { conversation: "agent:main:main" }));
  const [{ status, task }, twin] = await Promise.all([ask(), ask()]);
  expect([status, task]).toMatchObject([
    202,
    { action: "scale", target: "web", state: "running", caller: "acme-web-1" },
  ]);
  await until(sim, () => sim.server("web-3"));
  expect([twin.task.id, (await ask()).task.id]).toEqual([task.id, task.id]);

  await until(sim, () => heard.tasks.length > 0);
  const result = { message: "Pool web has 3 awake." };
  expect(heard.tasks).toMatchObject([{ id: task.id, state: "done", conversation: "agent:main:main", result }]);
  expect([awake(sim).length, overheard.tasks]).toEqual([3, []]);
  expect(await history({ action: "request", outcome: "done" })).toMatchObject([{ actor: "acme-web-1", target: "web" }]);
  expect(await history({ action: "create" })).toMatchObject([{ actor: "acme-web-1", outcome: "done" }]);
});

test("a call beyond max, on another pool, or with a malformed argument is refused and recorded", async () => {
  const { sim, history } = await agentFleet();
  const agent = agentOn(sim, "web-1");
  const cases = [
    [scaleTo(5), 409, "out_of_bounds"],
    [scaleTo(0), 409, "out_of_bounds"],
    [scaleTo(1, { pool: "staff" }), 403, "not_granted"],
    [scaleTo(1, { pool: "nowhere" }), 403, "not_granted"],
    [{ action: "sleep", instance: "acme-staff-ann" }, 403, "not_granted"],
    [{ action: "sleep", instance: "ann" }, 404, "unknown_instance"],
    [{ action: "rollback", pool: "web" }, 409, "no_earlier_release"],
    ...["ninety", "3", 2.5, -1, null].map((count) => [scaleTo(count), 400, "bad_request"]),
    [scaleTo(3, { reason: " \n" }), 400, "bad_request"],
    [scaleTo(3, { dry_run: true }), 400, "bad_request"],
    [{ action: "destroy", pool: "web" }, 400, "bad_request"],
  ];
  for (const [body, ...expected] of cases) {
    const reply = await agent.ask(body);
    expect(refusal(reply), JSON.stringify(body)).toEqual(expected);
    expect(reply.error.hint).toContain("may read, scale, snapshot, rollback, sleep and wake in pool web");
    expect(reply.error.hint).not.toContain("staff");
  }
  expect(refusal(await agent.post("/tasks", "{"))).toEqual([400, "bad_request"]);
  const refused = await history({ actor: "acme-web-1", outcome: "refused" });
  expect(refused).toHaveLength(cases.length + 1);
  expect(refused[0]).toMatchObject({
    reason: "scale pool web to 5: a test asks",
    detail: expect.stringContaining("5"),
  });
  expect([awake(sim).length, (await agent.get("/tasks")).tasks]).toEqual([2, []]);
});

test("an agent reads its own pool by default, and grants apply on reload", async () => {
  const { sim, reload, outsider } = await agentFleet({ grants: [] });
  const [ann, bot] = [agentOn(sim, "ann"), await outsider("bot", "agent")];
  expect(await ann.get("/agent/fleet")).toMatchObject({
    caller: "acme-staff-ann",
    pools: [{ name: "staff", awake: 2 }],
    instances: [{ name: "acme-staff-ann", state: "running", healthy: true }, { name: "acme-staff-bob" }],
    may: ["acme-staff-ann may read in pool staff."],
  });
  expect(await bot.get("/agent/fleet")).toMatchObject({ pools: [], instances: [], may: ["bot may do nothing."] });

  await reload({ access: { grants: [{ to: { token: "bot" }, pools: "web", actions: ["read", "sleep"] }] } });
  expect((await bot.get("/agent/fleet")).pools).toMatchObject([{ name: "web", min: 1, max: 4 }]);
  expect(refusal(await bot.ask({ action: "sleep", instance: "self" }))).toEqual([400, "bad_request"]);
  expect(await bot.have({ action: "sleep", instance: "web-2" })).toMatchObject({ state: "done", target: "acme-web-2" });
});

test("two sleeps at once do not get round min, nor two wakes round max", async () => {
  const { sim, reload } = await agentFleet({ web: { cooldown: "0s" } });
  const agent = agentOn(sim, "web-1");
  const both = async (action, ...instances) => {
    const replies = await Promise.all(instances.map((instance) => agent.ask({ action, instance })));
    const ended = await Promise.all(replies.map(({ task }) => agent.ended(task)));
    return ended.map(({ state, result }) => result.code ?? state).sort();
  };
  const bound = (min, max) => {
    const { pools } = sim.settings;
    return reload({ pools: { ...pools, web: { instances: 2, autoscale: { ...pools.web.autoscale, min, max } } } });
  };
  await agent.have(scaleTo(3));
  await bound(2, 4);
  expect(await both("sleep", "web-2", "web-3")).toEqual(["done", "out_of_bounds"]);
  expect(refusal(await agent.ask({ action: "sleep", instance: "self" }))).toEqual([409, "out_of_bounds"]);

  await bound(1, 2);
  await agent.have(scaleTo(1));
  expect(await both("wake", "web-2", "web-3")).toEqual(["done", "out_of_bounds"]);
  expect(awake(sim)).toHaveLength(2);
});

test("the cooldown holds for scale and for sleep, and for a task that was already queued", async () => {
  const { sim } = await agentFleet({ web: { cooldown: "10m" } });
  const agent = agentOn(sim, "web-1");
  const [{ task: first }, { task: queued }] = [await agent.ask(scaleTo(3)), await agent.ask(scaleTo(4))];
  await agent.ended(first);
  const early = await agent.ask(scaleTo(2));
  expect([...refusal(early), Number(early.headers["retry-after"]) > 0]).toEqual([429, "cooldown", true]);
  expect(refusal(await agent.ask({ action: "sleep", instance: "web-3" }))).toEqual([429, "cooldown"]);
  await sim.clock.sleep(8 * MINUTE);
  expect(awake(sim)).toHaveLength(3);
  expect([(await agent.ended(queued)).state, awake(sim).length]).toEqual(["done", 4]);
});

test("a pool without autoscale is bounded by its declared count, and only its last instance can end it", async () => {
  const { sim } = await agentFleet({
    pools: { web: { instances: 2 }, staff: {} },
    grants: [{ to: ["web", "staff"], pools: "web", actions: ALL }],
  });
  const [other, last] = [agentOn(sim, "staff-1"), agentOn(sim, "web-1")];
  expect(refusal(await other.ask(scaleTo(3)))).toEqual([409, "out_of_bounds"]);
  await other.have(scaleTo(1));
  expect(refusal(await other.ask({ action: "sleep", instance: "web-1" }))).toEqual([409, "out_of_bounds"]);
  expect((await last.ask({ action: "sleep", instance: "self" })).status).toBe(202);
  await until(sim, () => awake(sim).length === 0);
});

test("the budget holds for servers and snapshots, and agents' snapshots replace only each other", async () => {
  const { sim } = await agentFleet({
    provider: { type: "raksmart", prices: { plans: { "vps-2c-4gb": 10 }, snapshot: 1 } },
    budget: { monthly: 43 },
    deploy: { keepSnapshots: 2 },
  });
  const agent = agentOn(sim, "web-1");
  expect(refusal(await agent.ask(scaleTo(3)))).toEqual([409, "over_budget"]);
  await sim.run((op, consent) => createSnapshot(op, consent, "web-1"));
  const ids = [];
  for (let n = 0; n < 4; n++) ids.push((await agent.have({ action: "snapshot", instance: "self" })).id);
  expect(snapshotsOf(sim, "agent").map(({ name }) => name)).toEqual(ids.slice(2).map((id) => `acme-web-1-agent-${id}`));
  expect(snapshotsOf(sim, "manual")).toHaveLength(1);
  expect(refusal(await agent.ask({ action: "snapshot", instance: "web-2" }))).toEqual([409, "over_budget"]);
});

test("a flood is rate-limited for its caller alone, and is counted in the history without filling it", async () => {
  const { sim, history, outsider } = await agentFleet({
    access: { requestsPerMinute: 5 },
    controller: { interval: "1m" },
  });
  const bot = await outsider("bot", "agent");
  const replies = await Promise.all(Array.from({ length: 300 }, () => bot.ask(scaleTo(3))));
  expect(replies.filter(({ error }) => error.code === "rate_limited")).toHaveLength(295);
  expect((await agentOn(sim, "web-1").ask(scaleTo(2))).status).toBe(202);
  const entries = await history({ actor: "bot" });
  expect([entries.length, entries.at(-1).detail]).toEqual([21, expect.stringMatching(/^280 more requests/)]);

  await sim.clock.sleep(MINUTE);
  expect(refusal(await bot.ask(scaleTo(3)))).toEqual([403, "not_granted"]);
  expect((await history({ actor: "bot" })).at(-1).detail).toMatch(/^281 more requests/);
});
