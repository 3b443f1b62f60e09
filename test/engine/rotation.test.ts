import { expect, test } from "vitest";
import { deploy } from "../../src/operations/deploy.ts";
import { destroy } from "../../src/operations/destroy.ts";
import { rollback } from "../../src/operations/rollback.ts";
import { stopServer } from "../../src/operations/servers.ts";
import { createSnapshot } from "../../src/operations/snapshots.ts";
import { up } from "../../src/operations/up.ts";
import { ENV, failureOf, machinesOf, restore, rotate, running, sleep, wake } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";

const inUse = (sim, name) => machinesOf(sim).map(({ process }) => process.secrets[name].reveal());
const tokens = (sim) => new Set(machinesOf(sim).map(({ token }) => token));

test.each([
  ["MODEL_KEY", 1],
  ["BOT_TOKEN", 2],
])("%s is rotated on gateways that have then started %i times", async (name, starts) => {
  const sim = await running();
  sim.env[name] = "the-new-value";
  await sim.run(rotate(name));
  expect(inUse(sim, name)).toEqual(["the-new-value", "the-new-value"]);
  expect([machinesOf(sim), unrest(sim)]).toMatchObject([[{ starts }, { starts }], []]);
});

test.each([
  ["share one new token behind a balancer", {}, 1],
  ["each get a new token without one", { loadBalancer: undefined }, 2],
])("instances %s", async (_, pool, count) => {
  const sim = await running(pool);
  const old = tokens(sim);
  await sim.run(rotate());
  expect([old.size, tokens(sim).difference(old).size]).toEqual([count, count]);
});

test("a key that the model refuses is put back", async () => {
  const sim = await running();
  const old = tokens(sim);
  sim.env.MODEL_KEY = "a-mistyped-key";
  sim.model.refusedKeys.add("a-mistyped-key");
  expect(await failureOf(sim.run(rotate()))).toMatchObject({ code: "rotation_failed", exitCode: 1 });
  expect([inUse(sim, "MODEL_KEY"), tokens(sim), unrest(sim)]).toEqual([[ENV.MODEL_KEY, ENV.MODEL_KEY], old, []]);
});

test.each([
  ["a rollback", [], [rollback]],
  ["a restore", [], [restore("web-1", "early")]],
  ["a restore of a stopped server", [], [(op, consent) => stopServer(op, consent, "web-1"), restore("web-1", "early")]],
  ["a wake", [sleep("web-1")], [wake("web-1")]],
  ["a wake from hibernation", [sleep("web-1", "hibernate")], [wake("web-1")]],
])("%s never brings back a rotated secret", async (_, before, after) => {
  const sim = await running();
  await sim.run((op, consent) => createSnapshot(op, consent, "web-1", "early"));
  sim.tree.skills.greet = "v2";
  for (const command of [deploy, ...before]) await sim.run(command);
  sim.env.MODEL_KEY = "the-new-value";
  await sim.run(rotate());
  const { token } = sim.machine("web-2");
  for (const command of after) await sim.run(command);
  expect([inUse(sim, "MODEL_KEY"), [...tokens(sim)]]).toEqual([["the-new-value", "the-new-value"], [token]]);
});

test("a rotation to a key that the model refuses ends only when the agent answers again", async () => {
  const sim = await running({ instances: 1 });
  sim.model.refusedKeys.add("a-wrong-key");
  sim.env.MODEL_KEY = "a-wrong-key";
  expect(await failureOf(sim.run(rotate("MODEL_KEY")))).toMatchObject({ code: "rotation_failed" });
  expect(sim.clock.now()).toBeGreaterThan(sim.machine("web-1").lockedOutUntil);
});

test("a good key is not blamed for the lockout that the revoked one before it caused", async () => {
  const sim = await running({ instances: 1 });
  sim.model.refusedKeys.add(ENV.MODEL_KEY);
  sim.env.MODEL_KEY = "a-good-key";
  await sim.run(rotate("MODEL_KEY"));
  expect(inUse(sim, "MODEL_KEY")).toEqual(["a-good-key"]);
});

test("restoring the snapshot from before a deploy finds no interrupted change in it", async () => {
  const sim = await running({ instances: 1 });
  sim.tree.skills.greet = "v2";
  const { rollout } = await sim.run(deploy);
  const actor = await sim.actor();
  await actor.run(restore("web-1", rollout.instances[0].snapshots.before));
  expect(actor.events.filter(({ text }) => text.includes("interrupted"))).toEqual([]);
  expect(sim.machine("web-1")).toMatchObject({ ready: true, skills: { greet: "v1" } });
});

test.each([
  ["a restore", (snapshot) => restore("web-2", snapshot.id)],
  ["another secret's rotation", () => rotate("BOT_TOKEN")],
])("%s does not make secrets that missed a rotation pass for current", async (_, command) => {
  const sim = await running({ loadBalancer: undefined });
  const snapshot = await sim.run((op, consent) => createSnapshot(op, consent, "web-2"));
  const { token } = sim.machine("web-2");
  await sim.run((op, consent) => stopServer(op, consent, "web-2"));
  sim.env.MODEL_KEY = "the-new-value";
  await sim.run(rotate());
  await sim.cloud.call("POST", `/servers/${sim.server("web-2").id}/start`);
  await sim.clock.sleep(120_000);

  await sim.run(command(snapshot));
  expect(inUse(sim, "MODEL_KEY")).toEqual(["the-new-value", "the-new-value"]);
  expect(sim.machine("web-2").token).not.toBe(token);
});

test("a provider without labels rotates nothing while a host is stopped", async () => {
  const sim = await running();
  await sim.run((op, consent) => stopServer(op, consent, "web-2"));
  const { token } = sim.machine("web-1");
  const unlabelled = (op) => rotate()({ ...op, provider: { ...op.provider, lifecycle: undefined } });
  expect(await failureOf(sim.run(unlabelled))).toMatchObject({ code: "not_running" });
  expect(sim.machine("web-1").token).toBe(token);
});

test("an earlier server's snapshot brings no rotated secret to a sleeping replacement", async () => {
  const sim = await running({ instances: 1 });
  await sim.run((op, consent) => createSnapshot(op, consent, "web-1", "early"));
  sim.env.MODEL_KEY = "the-new-value";
  for (const command of [rotate(), destroy, up, sleep("web-1"), restore("web-1", "early")]) await sim.run(command);
  expect(inUse(sim, "MODEL_KEY")).toEqual(["the-new-value"]);
});

test("a new instance does not get a replaced key while a stale list hides the rotation and its holder is silent", async () => {
  const sim = await running({ instances: 1, loadBalancer: undefined });
  const before = await sim.run((op) => op.provider.servers(op.signal));
  await sim.run(rotate("MODEL_KEY"), { env: { ...ENV, MODEL_KEY: "the-new-value" } });
  sim.machine("web-1").unreachable = true;
  sim.settings.pools.web.instances = 2;
  const lagging = (op, consent) => up({ ...op, provider: { ...op.provider, servers: async () => before } }, consent);
  expect(await failureOf(sim.run(lagging))).toMatchObject({ code: "secret_outdated" });
});
