import { expect, test } from "vitest";
import { Label } from "../../src/model/labels.ts";
import { poolRelease } from "../../src/model/releases.ts";
import { inspect, observe } from "../../src/observe/observe.ts";
import { viewChanges } from "../../src/observe/views.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { destroy } from "../../src/operations/destroy.ts";
import { rollback } from "../../src/operations/rollback.ts";
import { removeServer, stopServer } from "../../src/operations/servers.ts";
import { createSnapshot } from "../../src/operations/snapshots.ts";
import { plan, up } from "../../src/operations/up.ts";
import { declare, failureOf, greetings, restore, running, sleep, snapshotsOf, wake } from "../support/sim/fleets.ts";
import { messagesKept, unrest, watchJoins } from "../support/sim/health.ts";

const actions = ({ changes }) => changes.map(({ action, target }) => `${action} ${target}`);

test("a second up, from a machine with no local state, writes nothing", async () => {
  const sim = await running();
  const actor = await sim.actor();
  expect(actions(await actor.run(up))).toEqual([]);
  expect(actor.steps.filter(({ writes }) => writes).map(({ what }) => what)).toEqual(["lock", "lock"]);
  expect(await actor.world.store.history({ limit: 1 })).toEqual([]);
});

test("a host that runs another fleet's gateway is left alone", async () => {
  const sim = await running();
  const { disk } = sim.machine("web-2");
  disk.record = { ...disk.record, fleet: "other" };
  sim.tree.skills.greet = "v2";
  expect(await failureOf(sim.run(up))).toMatchObject({ code: "foreign_install" });
  expect(greetings(sim)).toEqual(["v1", "v1"]);
});

test.each([
  ["a deleted server", "create", ({ cloud }, id) => cloud.call("DELETE", `/servers/${id}`)],
  ["a resized server", "resize", ({ cloud }, id) => cloud.call("PUT", `/servers/${id}`, { plan: "vps-4c-8gb" })],
  ["a stopped server", "start", ({ cloud }, id) => cloud.call("POST", `/servers/${id}/stop`)],
  ["a lost member", "join", ({ cloud }, id) => cloud.call("DELETE", `/load-balancers/front/members/${id}`)],
  ["an edited skill", "deploy", (sim) => sim.machine("web-2").editSkill("greet", "edited")],
  ["a dead gateway", "restart", (sim) => Object.assign(sim.machine("web-2"), { process: undefined })],
  ["a lost secrets file", "secrets", (sim) => Object.assign(sim.machine("web-2").disk, { secrets: {} })],
])("up mends %s", async (_, action, spoil) => {
  const sim = await running({ plan: "vps-2c-4gb" });
  await spoil(sim, sim.server("web-2").id);
  await sim.clock.sleep(60_000);
  expect(actions(await sim.run(up))).toEqual([`${action} acme-web-2`]);
  expect([greetings(sim), unrest(sim), actions(await sim.run(plan))]).toEqual([["v1", "v1"], [], []]);
});

test("no edit of the config replaces a server", async () => {
  const sim = await running({ region: "tokyo" });
  const ids = [...sim.machines.keys()];
  Object.assign(sim.settings.pools.web, { region: "silicon-valley", image: "debian-12", plan: "vps-4c-8gb" });
  const { warnings } = await sim.run(up);
  expect([...sim.machines.keys()]).toEqual(ids);
  expect(warnings).toContainEqual(
    expect.stringContaining("acme-web-1 is in tokyo, not silicon-valley. It stays there"),
  );
});

test("fallbacks are tried in order", async () => {
  const sim = await declare({ instances: 1, region: ["tokyo", "silicon-valley"], plan: ["vps-2c-4gb", "vps-4c-8gb"] });
  const lift = sim.cloud.faults.noCapacity();
  expect(await failureOf(sim.run(up))).toMatchObject({ code: "no_capacity", exitCode: 1 });
  const orders = sim.cloud.requests
    .filter(({ method }) => method === "POST")
    .map(({ body }) => `${body.plan} ${body.region}`);
  expect(orders).toEqual([
    "vps-2c-4gb tokyo",
    "vps-2c-4gb silicon-valley",
    "vps-4c-8gb tokyo",
    "vps-4c-8gb silicon-valley",
  ]);
  lift();
  sim.cloud.faults.noCapacity({ plan: "vps-2c-4gb" });
  await sim.run(up);
  expect(sim.cloud.state.servers).toMatchObject([{ plan: "vps-4c-8gb", region: "tokyo" }]);
  expect(actions(await sim.run(plan))).toEqual([]);
});

test("a failed build is replaced by the next up", async () => {
  const sim = await declare();
  sim.cloud.faults.failBuild({ times: 2 });
  expect(await failureOf(sim.run(up))).toMatchObject({ code: "server_failed" });
  await sim.run(up);
  expect([sim.members.length, unrest(sim)]).toEqual([2, []]);
});

test("two ups at once from nothing leave one server an instance", async () => {
  const sim = await declare();
  await Promise.allSettled([sim.run(up), sim.run(up)]);
  await sim.run(up);
  expect([sim.cloud.state.servers.length, unrest(sim)]).toEqual([2, []]);
});

test("a removal keeps a final snapshot, and stops if it cannot", async () => {
  const sim = await running();
  sim.settings.pools.web.instances = 1;
  sim.cloud.faults.failSnapshot();
  expect(await failureOf(sim.run(up))).toMatchObject({ code: "snapshot_failed" });
  expect(sim.machines.size).toBe(2);
  expect((await sim.run(up)).changes).toMatchObject([{ reason: expect.stringContaining("a final snapshot is kept") }]);
  expect([sim.machines.size, messagesKept(sim).has("hello acme-web-2")]).toEqual([1, true]);
});

test("the final snapshot of a host that cannot be drained holds its last words", async () => {
  const sim = await running({ instances: 1 });
  const machine = sim.machine("web-1");
  machine.unreachable = true;
  const actor = await sim.actor();
  const heard = new Set();
  actor.onStep = () => machine.hear(`message ${heard.size}`) && heard.add(`message ${heard.size}`);
  await actor.run(destroy);
  expect([sim.machines.size, snapshotsOf(sim, "final").length]).toEqual([0, 1]);
  expect([...heard.difference(messagesKept(sim))]).toEqual([]);
});

test("a server that joins a sleeping pool takes the token that its clients hold", async () => {
  const sim = await running({ instances: 1 });
  const { token, id } = sim.machine("web-1");
  await sim.cloud.call("POST", `/servers/${id}/stop`);
  await sim.cloud.idle();
  sim.settings.pools.web.instances = 3;
  sim.cloud.faults.delay(60_000, { on: /start$/ });
  await sim.run(up);
  expect(sim.members.map((member) => member.token)).toEqual([token, token, token]);
});

test("a server that has not been set up is not snapshotted", async () => {
  const sim = await declare({ instances: 1 });
  const actor = await sim.actor();
  actor.onStep = ({ what }) => what === "connect" && actor.kill();
  await failureOf(actor.run(up));
  expect(await failureOf(sim.run((op, consent) => createSnapshot(op, consent, "web-1")))).toMatchObject({
    code: "not_running",
  });
});

test("a server that never comes back from a restore is named, and can still be removed", async () => {
  const sim = await running();
  await sim.run((op, consent) => createSnapshot(op, consent, "web-2", "early"));
  const actor = await sim.actor();
  actor.onStep = ({ what }) => what.endsWith("/restore") && Object.assign(sim.machine("web-2"), { unreachable: true });
  await failureOf(actor.run(restore("web-2", "early")));
  expect((await failureOf(sim.run(up))).message).toContain("acme-web-2 cannot be reached");
  sim.settings.pools.web.instances = 1;
  await sim.run(up);
  expect([sim.machines.size, unrest(sim)]).toEqual([1, []]);
});

test("a server is not deleted if another Creel has brought it up since the plan was shown", async () => {
  const sim = await declare({ instances: 1 });
  const actor = await sim.actor();
  actor.onStep = ({ what }) => what === "connect" && actor.kill();
  await failureOf(actor.run(up));
  const error = await failureOf(sim.run((op) => destroy(op, () => sim.run(up))));
  expect([error.code, sim.members.length]).toEqual(["overtaken", 1]);
});

test("nor if another Creel has woken it", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(sleep("web-1"));
  const error = await failureOf(sim.run((op) => destroy(op, () => sim.run(wake("web-1")))));
  expect([error.code, sim.machines.size]).toEqual(["overtaken", 1]);
});

test("an empty second server never takes the place of a hibernating instance", async () => {
  const sim = await running({ instances: 1 });
  const { name, tags, plan, region, image, metadata } = sim.server("web-1");
  const { [Label.hostKey]: key, ...labels } = metadata;
  const unmet = { ...labels, [Label.bootKey]: key };
  await sim.cloud.call("POST", "/servers", { name, tags, plan, region, image, metadata: unmet });
  await sim.run(sleep("web-1", "hibernate"));
  expect(actions(await sim.run(up))).toEqual(["remove acme-web-1"]);
  await sim.run(wake("web-1"));
  expect([sim.machine("web-1").messages, unrest(sim)]).toEqual([["hello acme-web-1"], []]);
});

test("a resize that dies is not taken for done because the same command installed a release", async () => {
  const sim = await declare({ instances: 1, plan: "vps-2c-4gb" });
  for (const lastStep of ["connect", "service.stop"]) {
    const actor = await sim.actor();
    actor.onStep = ({ what }, phase) => what === lastStep && phase === "after" && actor.kill();
    await failureOf(actor.run(up));
    sim.settings.pools.web.plan = "vps-4c-8gb";
  }
  const unfit = watchJoins(sim);
  await sim.run(up);
  expect([unfit, unrest(sim)]).toEqual([[], []]);
});

test("a second server that vanishes before its removal does not take the instance with it", async () => {
  const sim = await running({ instances: 1, loadBalancer: undefined });
  const { servers } = sim.cloud.state;
  const { [Label.hostKey]: key, ...labels } = servers[0].metadata;
  servers.push({ ...structuredClone(servers[0]), id: "second", metadata: { ...labels, [Label.bootKey]: key } });
  // A change to something shared makes `up` look again after it has planned.
  const shared = {
    plan: async () => [{ action: "update", kind: "firewall", name: "acme", reason: "its rules differ" }],
    ensure: () => sim.clock.sleep(5000),
    prune: async () => {},
  };
  const applied = await sim.run((op) => up({ ...op, provider: { ...op.provider, shared } }, async () => servers.pop()));
  expect(actions(applied)).toContain("remove acme-web-1");
  expect(sim.machine("web-1")).toMatchObject({ ready: true, messages: ["hello acme-web-1"] });
});

test("a pool never takes a release from another pool's host", async () => {
  const sim = await running({}, { pools: { web: { instances: 1 }, other: { instances: 1 } } });
  const { disk } = sim.machine("web-1");
  const old = disk.current;
  sim.tree.skills.greet = "v2";
  await sim.run((op, consent) => deploy(op, consent, { pool: "web" }));
  disk.releases = { [disk.current]: disk.releases[disk.current] };
  expect(sim.machine("other-1").disk.current).toBe(old);
  expect(await failureOf(sim.run(rollback))).toMatchObject({ code: "release_missing" });
});

test.each([
  ["acme-web-1", "host_moved"],
  ["acme-web-2", undefined],
  ["acme-web-sales", undefined],
])("a listed host that was acme-web-2 and is now %s is refused with %s", async (name, code) => {
  const state = { record: { instance: "acme-web-2" }, service: "running" };
  const host = { inspect: async () => state, gateway: { readiness: async () => ({ ready: true }) } };
  const server = { status: "running", labels: {}, ssh: { trust: { knownHosts: [] } } };
  const op = { connections: { open: async () => host }, signal: new AbortController().signal };
  expect((await inspect(op, { name, pool: "web", server })).error?.code).toBe(code);
});

test("a new instance of a pool that is held back gets the pool's release", async () => {
  const sim = await running();
  sim.machine("web-2").unreachable = true;
  sim.settings.pools.web.instances = 3;
  sim.tree.skills.greet = "v2";
  expect(await failureOf(sim.run(up))).toMatchObject({ code: "host_unreachable" });
  expect(greetings(sim)).toEqual(["v1", "v1", "v1"]);
});

test("a stopped server that catches up takes no snapshot if told so", async () => {
  const sim = await running();
  await sim.run((op, consent) => stopServer(op, consent, "web-2"));
  sim.tree.skills.greet = "v2";
  await sim.run((op, consent) => up(op, consent, { snapshot: false }));
  expect([greetings(sim), sim.cloud.state.snapshots]).toEqual([["v2", "v2"], []]);
});

test.each([
  ["restore", restore("web-1", "early")],
  ["removal", (op, consent) => removeServer(op, consent, "web-1")],
])("an instance serves again when the snapshot before its %s fails", async (_, command) => {
  const sim = await running();
  await sim.run((op, consent) => createSnapshot(op, consent, "web-1", "early"));
  sim.cloud.faults.failSnapshot();
  expect(await failureOf(sim.run(command))).toMatchObject({ code: "snapshot_failed" });
  expect(sim.members.map(({ ready }) => ready)).toEqual([true, true]);
});

test("scripts are shown what a change does and why, and nothing of how", async () => {
  const sim = await running();
  sim.settings.pools.web.instances = 3;
  sim.tree.skills.greet = "v2";
  const { changes } = viewChanges(await sim.run((op) => plan(op)));
  const shapes = new Set(changes.map((change) => Object.keys(change).join()));
  expect([...shapes]).toEqual(["action,target,reason,release", "action,target,reason"]);
});

test("another pool's snapshot does not make its release this pool's", async () => {
  const sim = await running({}, { pools: { api: { instances: 1 }, web: { instances: 2 } } });
  const { release } = poolRelease(await sim.run((op) => observe(op)), "web");
  sim.tree.skills.greet = "v2";
  await sim.run((op, consent) => deploy(op, consent, { pool: "api" }));
  await sim.run((op, consent) => createSnapshot(op, consent, "api-1", "theirs"));
  await sim.run(restore("web-1", "theirs"));
  expect(poolRelease(await sim.run((op) => observe(op)), "web").release).toBe(release);
});

test("a listed host serves again when its final backup fails", async () => {
  const sim = await running({ instances: 1, loadBalancer: undefined });
  const listed = (op) => ({
    ...op,
    provider: { ...op.provider, lifecycle: undefined },
    vault: () => Promise.reject(new Error("Full.")),
  });
  await failureOf(sim.run((op, consent) => destroy(listed(op), consent)));
  expect(sim.machine("web-1").ready).toBe(true);
});
