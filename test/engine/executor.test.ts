import { expect, test } from "vitest";
import { marksOf, newLabels } from "../../src/model/labels.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { createPreview } from "../../src/operations/previews.ts";
import { scale } from "../../src/operations/scale.ts";
import { removeServer } from "../../src/operations/servers.ts";
import { plan, up } from "../../src/operations/up.ts";
import { HOUR, MINUTE, SECOND } from "../../src/support/clock.ts";
import { failureOf, running, sleep, snapshotsOf, wake } from "../support/sim/fleets.ts";
import { LocalState } from "../support/sim/store.ts";

test("of two processes that race for the budget's last server in different pools, one gets it", async () => {
  const sim = await running(
    {},
    {
      provider: { type: "raksmart", prices: { plans: { "vps-2c-4gb": 10 } } },
      pools: { api: { instances: 1 }, web: { instances: 1 } },
    },
  );
  sim.settings.budget = { monthly: 35 };
  const local = new LocalState();
  const grow = (pool) => sim.run((op, consent) => scale(op, consent, pool, 2), { local });
  const outcomes = await Promise.allSettled([grow("api"), grow("web")]);
  expect(outcomes.map(({ reason }) => reason?.code ?? "done").sort()).toEqual(["done", "over_budget"]);
  expect(sim.cloud.state.servers).toHaveLength(3);

  sim.settings.budget = { monthly: 45 };
  await Promise.all([grow("api"), grow("web")]);
  expect(sim.cloud.state.servers).toHaveLength(4);
});

test("a command buys nothing if a Creel with another store took the budget's room during its rollout", async () => {
  const provider = { type: "raksmart", prices: { plans: { "vps-2c-4gb": 10 } } };
  const sim = await running({ instances: 1 }, { provider, budget: { monthly: 25 } });
  sim.settings.pools.web.instances = 2;
  sim.tree.config = { changed: true };
  sim.cloud.faults.slowSnapshot(MINUTE);
  const growing = failureOf(sim.run(up));
  await sim.clock.sleep(10 * SECOND);
  await sim.run((op, consent) => createPreview(op, consent, { pool: "web", name: "try", ttl: HOUR }));
  expect(await growing).toMatchObject({ code: "over_budget", exitCode: 1 });
  expect(sim.cloud.state.servers).toHaveLength(2);
});

test("`plan` shows the recovery of an interrupted deploy, and does none of it", async () => {
  const sim = await running({ instances: 1 });
  sim.tree.skills.greet = "v2";
  const actor = await sim.actor();
  actor.onStep = ({ what }, phase) => what === "releases.activate" && phase === "after" && actor.kill();
  await failureOf(actor.run(deploy));

  const reader = await sim.actor();
  const { changes } = await reader.run(plan);
  expect(changes[0]).toMatchObject({ action: "recover", reason: expect.stringContaining("will be undone") });
  expect(reader.steps.filter(({ writes, what }) => writes || what === "lock")).toEqual([]);
});

test("a wake that is tried again does not restart the gateway", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(sleep("web-1"));
  sim.model.down = true;
  await failureOf(sim.run(wake("web-1")));
  const { starts } = sim.machine("web-1");
  await failureOf(sim.run(wake("web-1")));
  sim.model.down = false;
  await sim.run(wake("web-1"));
  expect([sim.machine("web-1").starts, sim.members.length]).toEqual([starts, 1]);
});

test("a server that a stale list shows as never contacted still gets its final snapshot", async () => {
  const sim = await running({ instances: 1 });
  await sim.run((op, consent) => {
    const outdated = (server) => ({
      ...server,
      status: "building",
      labels: { ...newLabels({ ...marksOf(server), hostKey: null }), ...newLabels({ bootKey: "a" }) },
    });
    const servers = async (signal) => (await op.provider.servers(signal)).map(outdated);
    return removeServer({ ...op, provider: { ...op.provider, servers } }, consent, "web-1");
  });
  expect([sim.cloud.state.servers.length, snapshotsOf(sim, "final").length]).toEqual([0, 1]);
});

test.each([
  ["renamed", { name: "back" }, { front: 0, back: 2 }],
  ["dropped", undefined, { front: 0, back: 0 }],
])("a load balancer that is %s loses its members", async (_, loadBalancer, expected) => {
  const sim = await running();
  sim.cloud.state.pools.push({ ...sim.cloud.state.pools[0], name: "back", members: [] });
  sim.settings.pools.web.loadBalancer = loadBalancer;
  await sim.run(up);
  expect(Object.fromEntries(sim.cloud.state.pools.map(({ name, members }) => [name, members.length]))).toEqual(
    expected,
  );
  expect((await sim.run(plan)).changes).toEqual([]);
});
