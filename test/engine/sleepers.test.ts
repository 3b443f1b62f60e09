import { expect, test } from "vitest";
import { Label } from "../../src/model/labels.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { destroy } from "../../src/operations/destroy.ts";
import { rollback } from "../../src/operations/rollback.ts";
import { scale } from "../../src/operations/scale.ts";
import { removeServer, setMembership, startServer, stopServer } from "../../src/operations/servers.ts";
import { createSnapshot } from "../../src/operations/snapshots.ts";
import { plan, up } from "../../src/operations/up.ts";
import { needsConsent } from "../../src/plan/step.ts";
import {
  failureOf,
  greetings,
  PROMPT,
  restore,
  rotate,
  running,
  sleep,
  snapshotsOf,
  wake,
} from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";
import { Config, Skill } from "../support/sim/sim.ts";

const ALONE = { instances: 1, loadBalancer: undefined };

function ship(sim, greet) {
  sim.tree.skills.greet = greet;
  return sim.run(deploy);
}

async function afterFailedWake() {
  const sim = await running(ALONE);
  await sim.run(sleep("web-1", "hibernate"));
  sim.cloud.faults.failBuild({ times: 1 });
  expect(await failureOf(sim.run(wake("web-1")))).toMatchObject({ code: "server_failed" });
  return sim;
}

test("deleting the server of a failed wake leaves the instance hibernating", async () => {
  const sim = await afterFailedWake();
  await sim.run((op, consent) => removeServer(op, consent, "web-1"));
  expect(sim.cloud.state.servers).toEqual([]);
  await sim.run(wake("web-1"));
  expect(sim.machine("web-1").messages).toEqual(["hello acme-web-1"]);
});

test("destroy after a failed wake keeps the snapshot that the instance slept in, and says so", async () => {
  const sim = await afterFailedWake();
  const { changes } = await sim.run(destroy);
  expect(changes[0].reason).toContain("the snapshot that it sleeps in is kept");
  expect([sim.cloud.state.servers.length, snapshotsOf(sim, "final").length]).toEqual([0, 1]);
});

test.each([
  ["hibernate", true],
  ["stop", false],
])("up asks before it wakes one that slept by %s: %s", async (how, asks) => {
  const sim = await running({ loadBalancer: undefined });
  await sim.run(sleep("web-2", how));
  sim.settings.pools.web = { autoscale: { min: 2, max: 3 } };
  const { changes } = await sim.run((op) => plan(op));
  expect(changes.map((change) => [change.action, needsConsent(change)])).toEqual([["wake", asks]]);
});

test("a wake never sets memory aside for a downgrade; the next deploy asks", async () => {
  const sim = await running(ALONE);
  sim.settings.openclaw.version = "2026.9.6";
  await sim.run(deploy);
  sim.machine("web-1").hear("since the upgrade");
  await sim.run(sleep("web-1"));
  sim.settings.openclaw.version = "2026.9.4";
  await sim.run(deploy);

  const actor = await sim.actor();
  await actor.run(wake("web-1"));
  expect(sim.machine("web-1").messages).toContain("since the upgrade");
  expect(actor.events).toContainEqual(expect.objectContaining({ text: expect.stringContaining("keeps its release") }));
  expect((await sim.run(deploy)).changes.map(needsConsent)).toEqual([true]);
});

test.each([
  ["MODEL_KEY", "stop", true],
  ["MODEL_KEY", "hibernate", true],
  ["OPENCLAW_GATEWAY_TOKEN", "stop", false],
  [undefined, "hibernate", false],
])("rotating %s while one sleeps by %s leaves its token: %s", async (name, how, kept) => {
  const sim = await running(ALONE);
  const { token } = sim.machine("web-1");
  await sim.run(sleep("web-1", how));
  sim.env.MODEL_KEY = "model-key-2";
  await sim.run(rotate(name));
  await sim.run(wake("web-1"));
  expect(sim.machine("web-1").token === token).toBe(kept);
  const key = name === "OPENCLAW_GATEWAY_TOKEN" ? "model-key-1" : "model-key-2";
  expect(sim.machine("web-1").process.secrets.MODEL_KEY.reveal()).toBe(key);
});

test("an instance that starts empty does not push out the last copy of its memory", async () => {
  const sim = await running(ALONE);
  await sim.run(sleep("web-1", "hibernate"));
  await sim.run(wake("web-1"));
  await sim.run(async ({ provider, signal }) => provider.lifecycle.delete((await provider.servers(signal))[0], signal));
  await sim.run(up);
  await sim.run(sleep("web-1", "hibernate"));
  const kept = snapshotsOf(sim, "final").map(({ id }) => sim.images.get(id).state.messages);
  expect(JSON.stringify(kept)).toContain("hello acme-web-1");
});

test("rollback returns every pool that a deploy moved, though one has a sleeper", async () => {
  const sim = await running({}, { pools: { api: { instances: 1 }, web: { instances: 2 } } });
  await sim.run(sleep("web-2"));
  await ship(sim, "v2");
  await sim.run(rollback);
  await sim.run(wake("web-2"));
  expect(greetings(sim)).toEqual(["v1", "v1", "v1"]);
});

test("rollback goes to the pool's last release, which a sleeper has skipped", async () => {
  const sim = await running();
  await sim.run(sleep("web-1"));
  await ship(sim, "v2");
  await ship(sim, "v3");
  await sim.run(wake("web-1"));
  await sim.run(rollback);
  expect(greetings(sim)).toEqual(["v2", "v2"]);
});

test("deploying the old release again puts a sleeper into service that failed to wake on a bad one", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(sleep("web-1"));
  sim.settings.smoke = [{ skill: "greet" }];
  await ship(sim, Skill.needsProgram);
  expect(await failureOf(sim.run(wake("web-1")))).toMatchObject({ exitCode: 3 });
  sim.settings.smoke = [PROMPT];
  await ship(sim, "v1");
  expect([unrest(sim), sim.members.length, (await sim.run(plan)).changes]).toEqual([[], 1, []]);
});

test("a sleeper that missed a rotation is bought no server while a secret is missing", async () => {
  const sim = await running(ALONE);
  await sim.run(sleep("web-1", "hibernate"));
  sim.env.BOT_TOKEN = "a-new-bot-token";
  await sim.run(rotate());
  delete sim.env.BOT_TOKEN;
  expect(await failureOf(sim.run(wake("web-1")))).toMatchObject({ code: "secret_missing" });
  expect(sim.server("web-1")).toBeUndefined();
});

test("a sleeper that a remedy has resized wakes on that plan", async () => {
  const sim = await running({ ...ALONE, remedies: { resizeTo: "vps-4c-8gb" } });
  sim.server("web-1").plan = "vps-4c-8gb";
  await sim.run(sleep("web-1", "hibernate"));
  await sim.run(wake("web-1"));
  expect(sim.server("web-1").plan).toBe("vps-4c-8gb");
});

test("rollback returns a pool that is wholly asleep, with the others or alone", async () => {
  const sim = await running({}, { pools: { api: { instances: 1 }, web: { instances: 1 } } });
  await sim.run(sleep("web-1"));
  await ship(sim, "v2");
  expect((await sim.run(rollback)).warnings).toEqual([]);
  sim.tree.skills.greet = "v3";
  await sim.run((op, consent) => deploy(op, consent, { pool: "web" }));
  expect((await sim.run(rollback)).changes).toMatchObject([{ action: "defer", target: "acme-web-1" }]);
  await sim.run(wake("web-1"));
  expect(greetings(sim)).toEqual(["v1", "v1"]);
});

test("rollback warns of a pool that the first release put to sleep, and will not undo an older rollout in its place", async () => {
  const sim = await running({}, { pools: { api: { instances: 1 }, web: { instances: 1 } } });
  const forget = () =>
    sim.run(async ({ provider, signal }) => {
      const server = (await provider.servers(signal)).find(({ name }) => name === "acme-web-1");
      await provider.lifecycle.label(server, { [Label.previous]: null, [Label.releases]: null }, signal);
    });
  await sim.run(sleep("web-1"));
  await ship(sim, "v2");
  await forget();
  expect((await sim.run(rollback)).warnings).toEqual([expect.stringContaining("Pool web sleeps")]);
  sim.tree.skills.greet = "v3";
  await sim.run((op, consent) => deploy(op, consent, { pool: "web" }));
  await forget();
  expect(await failureOf(sim.run(rollback))).toMatchObject({ code: "pool_asleep", exitCode: 2 });
});

test("a sleeper that fails to catch up stays awake and serves on its own release", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(sleep("web-1", "hibernate"));
  await ship(sim, Skill.unloadable);
  expect(await failureOf(sim.run(wake("web-1")))).toMatchObject({ exitCode: 3 });
  expect([greetings(sim), sim.members.length, sim.server("web-1").metadata[Label.asleep]]).toEqual([
    ["v1"],
    1,
    undefined,
  ]);
});

test("a sleeper finds its pool's release on its own disk", async () => {
  const sim = await running();
  await ship(sim, "v2");
  await sim.run(sleep("web-2"));
  await sim.run(rollback);
  await sim.run(sleep("web-1"));
  await sim.run(wake("web-2"));
  expect(sim.machine("web-2").skills.greet).toBe("v1");
});

test("a new instance of a sleeping pool gets the token that clients hold", async () => {
  const sim = await running({ instances: 1 });
  const { token } = sim.machine("web-1");
  await sim.run(sleep("web-1", "hibernate"));
  sim.settings.pools.web.instances = 2;
  await sim.run(up);
  expect(sim.members.map((member) => member.token)).toEqual([token, token]);
});

test("an instance that slept through a rotation gets the token that clients hold", async () => {
  const sim = await running();
  await sim.run(sleep("web-2"));
  await sim.run(rotate());
  const { token } = sim.machine("web-1");
  await sim.run(sleep("web-1", "hibernate"));
  await sim.run(wake("web-2"));
  expect(sim.members.map((member) => member.token)).toEqual([token, token]);
});

test("a lower count that removes the only instance awake wakes another", async () => {
  const sim = await running();
  await sim.run(sleep("web-1"));
  sim.settings.pools.web.instances = 1;
  await sim.run(up);
  expect(sim.members.map(({ name }) => name)).toEqual(["acme-web-1"]);
});

test("a wake that has bought a server does not exit 2", async () => {
  const sim = await running();
  await sim.run(sleep("web-1", "hibernate"));
  sim.settings.secrets.NEW_KEY = { env: "NEW_KEY" };
  expect(await failureOf(sim.run(wake("web-1")))).toMatchObject({ code: "secret_missing", exitCode: 1 });
});

test("no instance makes a new token when the one that has it cannot wake", async () => {
  const sim = await running();
  await sim.run(sleep("web-2"));
  await sim.run(rotate());
  await sim.run(sleep("web-1", "hibernate"));
  sim.cloud.faults.noCapacity();
  expect((await failureOf(sim.run(wake("web-2")))).message).toContain("needs its pool's gateway token");
  expect(sim.members).toEqual([]);
});

test("scaling in takes an instance that is outside the load balancer first", async () => {
  const sim = await running();
  await sim.run((op, consent) => setMembership(op, consent, "web-1", false));
  await sim.run((op, consent) => scale(op, consent, "web", 1));
  expect(sim.members.map(({ name }) => name)).toEqual(["acme-web-2"]);
});

test("a stopped instance keeps its token through a restore of its own snapshot, from before it hibernated", async () => {
  const sim = await running(ALONE);
  const { token } = sim.machine("web-1");
  await sim.run((op, consent) => createSnapshot(op, consent, "web-1", "early"));
  for (const command of [sleep("web-1", "hibernate"), wake("web-1"), sleep("web-1"), restore("web-1", "early")])
    await sim.run(command);
  expect(sim.machine("web-1").token).toBe(token);
});

test("plan warns of a sleeper whose disk may not fit its pool's new plan", async () => {
  const sim = await running(ALONE);
  await sim.run(sleep("web-1", "hibernate"));
  sim.settings.pools.web.plan = "vps-1c-2gb";
  expect((await sim.run((op) => plan(op))).warnings).toEqual([expect.stringContaining("hibernates from a vps-2c-4gb")]);
});

test("destroy does not call a sleeper removed that was woken while it asked", async () => {
  const sim = await running(ALONE);
  await sim.run(sleep("web-1", "hibernate"));
  const wakeMeanwhile = () => sim.run(wake("web-1"));
  expect(await failureOf(sim.run((op) => destroy(op, wakeMeanwhile)))).toMatchObject({ code: "overtaken" });
});

test("wakes that fail while the model is down share one snapshot", async () => {
  const sim = await running();
  await sim.run(sleep("web-1"));
  await ship(sim, "v2");
  const taken = () =>
    sim.cloud.requests.filter(({ method, path }) => method === "POST" && path.endsWith("/snapshots")).length;
  const before = taken();
  sim.model.down = true;
  for (let attempt = 0; attempt < 3; attempt++) await failureOf(sim.run(wake("web-1")));
  expect(taken() - before).toBe(1);
});

test.each([
  ["web-2", (op, consent) => startServer(op, consent, "web-2"), undefined],
  ["web-1", wake("web-2"), "token_missing"],
])("stopping the sleeper %s does not cost the pool its token", async (stopped, command, code) => {
  const sim = await running();
  await sim.run(sleep("web-2"));
  await sim.run(rotate());
  const { token } = sim.machine("web-1");
  await sim.run(sleep("web-1"));
  await sim.run((op, consent) => stopServer(op, consent, stopped));
  expect((await sim.run(command).catch((error) => error)).code).toBe(code);
  await sim.run(up);
  await sim.run(wake("web-2"));
  expect(sim.members.map((member) => member.token)).toEqual([token, token]);
  expect(sim.cloud.state.servers.filter(({ metadata }) => Label.token in metadata)).toEqual([]);
});

test("a wake that is tried again rests on the snapshot of the first try", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(sleep("web-1"));
  await ship(sim, "v2");
  sim.model.down = true;
  await failureOf(sim.run(wake("web-1")));
  sim.model.down = false;
  const actor = await sim.actor();
  await actor.run(wake("web-1"));
  expect(actor.reports[0].instances[0].snapshots.before).toBe(snapshotsOf(sim, "deploy")[0].id);
});

test("a sleeper that is woken for its token is resized too", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(sleep("web-1"));
  Object.assign(sim.settings.pools.web, { instances: 2, plan: "vps-4c-8gb" });
  await sim.run(up);
  expect([sim.server("web-1").plan, (await sim.run((op) => plan(op))).changes]).toEqual(["vps-4c-8gb", []]);
});

test("stopping an instance that was left half awake leaves no snapshot to stand for it", async () => {
  const sim = await running(ALONE);
  await sim.run(sleep("web-1", "hibernate"));
  sim.model.down = true;
  await failureOf(sim.run(wake("web-1")));
  await sim.run((op, consent) => stopServer(op, consent, "web-1"));
  expect(snapshotsOf(sim, "hibernate").map(({ metadata }) => metadata[Label.asleep])).toEqual([undefined]);
});

const stop = (word) => (op, consent) => stopServer(op, consent, word);

test.each([
  ["stopped server", stop("web-1"), up],
  ["sleeper", sleep("web-1"), wake("web-1")],
])("a %s whose new config is refused serves on its own release", async (_, putAway, bringBack) => {
  const sim = await running({ instances: 1 });
  await sim.run(putAway);
  sim.tree.config = Config.invalid;
  await sim.run(deploy);
  expect(await failureOf(sim.run(bringBack))).toMatchObject({
    code: "invalid_openclaw_config",
    exitCode: 3,
    message: expect.stringContaining("acme-web-1 has started on release"),
    summary: { cause: "release" },
  });
  expect([unrest(sim), sim.members.length]).toEqual([[], 1]);
});

test("a server that was started at the provider forgets a release that is taken back", async () => {
  const sim = await running(ALONE);
  await sim.run(stop("web-1"));
  await ship(sim, "v2");
  await sim.cloud.call("POST", `/servers/${sim.server("web-1").id}/start`);
  await sim.clock.sleep(60_000);
  await ship(sim, "v1");
  sim.tree.skills.greet = "v2";
  await sim.run((op, consent) => scale(op, consent, "web", 2));
  expect(greetings(sim)).toEqual(["v1", "v1"]);
});

test.each([
  [1, 1],
  [2, 2],
])("after a failed build, scaling to %i leaves %i working servers and no other", async (count, servers) => {
  const sim = await running({ instances: 1 });
  const scaleTo = (to) => sim.run((op, consent) => scale(op, consent, "web", to));
  sim.cloud.faults.failBuild({ times: 1 });
  await failureOf(scaleTo(2));
  expect(await scaleTo(count)).toMatchObject({ awake: count });
  expect([sim.cloud.state.servers.length, unrest(sim)]).toEqual([servers, []]);
});

test.each([0, 1])("scaling to %i after a failed wake keeps the instance's memory", async (count) => {
  const sim = await afterFailedWake();
  await sim.run((op, consent) => scale(op, consent, "web", count));
  expect(sim.cloud.state.servers).toHaveLength(count);
  await sim.run(wake("web-1"));
  expect(sim.machine("web-1").messages).toEqual(["hello acme-web-1"]);
});

test("`up` finishes a killed sleep that a stale list does not show yet", async () => {
  const sim = await running();
  const actor = await sim.actor();
  const before = await actor.run((op) => op.provider.servers(op.signal));
  actor.onStep = ({ what }, phase) => what === "service.stop" && phase === "after" && actor.kill();
  await failureOf(actor.run(sleep("web-1")));
  await sim.run((op, consent) => up({ ...op, provider: { ...op.provider, servers: async () => before } }, consent));
  expect(unrest(sim)).toEqual([]);
});

test("a server that was on order during a rotation does not get the replaced value", async () => {
  const sim = await running(ALONE);
  await sim.run(stop("web-1"));
  const rotating = () => sim.run(rotate("MODEL_KEY"), { env: { ...sim.env, MODEL_KEY: "the-new-value" } });
  const failure = await failureOf(sim.run((op) => scale(op, rotating, "web", 1)));
  expect([failure.code, sim.machine("web-2").process]).toEqual(["secret_outdated", undefined]);
});

test.each(["stop", "hibernate"])("a wake from %s gets the values of a rotation that overtook its plan", async (how) => {
  const sim = await running();
  await sim.run(sleep("web-1", how));
  const rotating = () => sim.run(rotate(), { env: { ...sim.env, MODEL_KEY: "the-new-value" } });
  await sim.run((op) => wake("web-1")(op, rotating));
  expect([sim.machine("web-1").process.secrets.MODEL_KEY.reveal(), unrest(sim)]).toEqual(["the-new-value", []]);
});
