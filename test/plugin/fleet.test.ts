import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { extract } from "tar";
import { expect, onTestFinished, test, vi } from "vitest";
import plugin from "../../src/plugin/index.ts";
import { buildRelease } from "../../src/release/build/release.ts";
import { runCli, skill } from "../support/cli.ts";
import { poolIn } from "../support/release.ts";
import { tempDir } from "../support/temp.ts";
import { controlledFleet, PATIENTLY } from "./served.ts";

const ANN = "agent:main:openai-user:ann";

/** A plugin as a gateway with this config holds it. `woken` is what the agent was woken with. */
function plugged({ config = {}, pluginConfig = undefined }, { register } = plugin) {
  const [queued, woken, held] = [[], [], {}];
  const stateDir = tempDir();
  const system = {
    enqueueSystemEvent: (text, { sessionKey }) => queued.push({ sessionKey, text }),
    requestHeartbeat: ({ sessionKey }) => woken.push(queued.findLast((event) => event.sessionKey === sessionKey)),
  };
  register({
    config,
    pluginConfig,
    runtime: { system },
    on() {},
    agent: { events: { registerAgentEventSubscription() {} } },
    registerHttpRoute() {},
    registerTool: (tools) => Object.assign(held, { tools }),
    registerCommand: (command) => Object.assign(held, { command }),
    registerService: (service) => Object.assign(held, { service }),
  });
  onTestFinished(() => held.service.stop());
  return {
    woken,
    tools: held.tools,
    slash: async () => (await held.command.handler()).text,
    stop: () => held.service.stop(),
    async listen() {
      held.service.start({ stateDir, logger: { warn() {} } });
      await expect.poll(() => existsSync(join(stateDir, "creel-events.json")), PATIENTLY).toBe(true);
    },
    async call(name, args = {}, sessionKey = ANN) {
      const tool = held.tools({ senderIsOwner: true, sessionKey }).find((offered) => offered.name === name);
      return JSON.parse((await tool.execute("call-1", args)).content[0].text);
    },
  };
}

test("only an owner is offered the tools, and the manifest declares each", () => {
  const { tools } = plugged({});
  const manifest = JSON.parse(readFileSync(join(import.meta.dirname, "../../src/plugin/openclaw.plugin.json"), "utf8"));
  expect([tools({}), tools({ senderIsOwner: false })]).toEqual([null, null]);
  expect(tools({ senderIsOwner: true }).map(({ name }) => name)).toEqual(manifest.contracts.tools);
});

test("a managed instance acts within its grants, and misses no result", { timeout: 600_000 }, async () => {
  const fleet = await controlledFleet({
    pools: { ops: { instances: 1 }, web: { instances: 2 } },
    access: {
      requestsPerMinute: 1000,
      grants: [
        { to: "ops", pools: "web", actions: ["read", "scale", "snapshot", "sleep", "wake"] },
        { to: "ops", actions: "snapshot", approval: true },
      ],
    },
  });
  const config = JSON.parse(readFileSync(join(fleet.home("acme-ops-1"), "state/openclaw.json"), "utf8"));
  const agent = plugged({ config });
  const reason = "a test";
  expect(await agent.slash()).toContain("No controller is running");

  const stopController = await fleet.serve();
  await agent.listen();
  await expect.poll(agent.slash, PATIENTLY).toContain("- acme-web-2: running, healthy, release ");
  expect((await agent.call("fleet_status")).pools).toMatchObject([{ name: "ops" }, { name: "web", awake: 2, max: 2 }]);

  const refusal = async (name, args) => (await agent.call(name, { reason, ...args })).error;
  expect((await refusal("fleet_scale", { pool: "web", count: 3 })).hint).toContain("from 1 to 2");
  expect((await refusal("fleet_scale", { pool: "web", count: "one" })).code).toBe("bad_request");
  expect((await refusal("fleet_scale", { pool: "web", count: 1, dry_run: true })).code).toBe("bad_request");
  expect((await refusal("fleet_rollback", { pool: "web" })).code).toBe("not_granted");
  expect((await refusal("fleet_task", { id: "../agent/fleet" })).code).toBe("bad_request");
  const rehearsal = await agent.call("fleet_sleep", { instance: "web-2", reason, dryRun: true });
  expect(rehearsal).toMatchObject({ dryRun: true, changes: [{ action: "sleep", target: "acme-web-2" }] });
  expect((await agent.call("fleet_task")).tasks).toEqual([]);

  await agent.call("fleet_sleep", { instance: "web-2", reason });
  const told = (words) => ({ sessionKey: ANN, text: expect.stringContaining(words) });
  await expect.poll(() => agent.woken, PATIENTLY).toEqual([told("acme-web-2 is now asleep")]);

  // The next task ends while the gateway is down, and the controller that asked is gone before it is back.
  await agent.stop();
  const { task } = await agent.call("fleet_snapshot", { instance: "self", reason });
  expect(await agent.slash()).toContain(`Task ${task.id}, snapshot acme-ops-1: waiting-for-approval`);
  expect((await agent.call("fleet_snapshot", { instance: "self", reason }, "bo")).next).toContain("will not come");
  await agent.call("fleet_task", { id: task.id, cancel: true });
  expect((await agent.call("fleet_task", { id: task.id })).task.state).toBe("cancelled");
  await stopController();
  expect((await agent.call("fleet_status")).error.code).toBe("no_controller");
  await agent.listen();
  await fleet.serve();
  await expect.poll(() => agent.woken, PATIENTLY).toEqual([told("is now asleep"), told(": cancelled.")]);
});

test("an agent wakes an instance, and rolls its pool back", { timeout: 600_000 }, async () => {
  const fleet = await controlledFleet({
    pools: { ops: { instances: 1 }, web: { instances: 1 } },
    access: { requestsPerMinute: 1000, grants: [{ to: "ops", pools: "web", actions: ["read", "wake", "rollback"] }] },
  });
  const web = async () => (await fleet.ok("status")).instances.find(({ pool }) => pool === "web");
  const { release } = await web();
  fleet.write(skill("more"));
  await fleet.ok("deploy", "--pool", "web");
  await fleet.ok("sleep", "web-1");
  const config = JSON.parse(readFileSync(join(fleet.home("acme-ops-1"), "state/openclaw.json"), "utf8"));
  const agent = plugged({ config });
  await fleet.serve();
  await agent.listen();

  await agent.call("fleet_wake", { instance: "web-1", reason: "a test" });
  await expect.poll(() => agent.woken, PATIENTLY).toHaveLength(1);
  expect(await web()).toMatchObject({ state: "running", release: expect.not.stringMatching(release) });
  await agent.call("fleet_rollback", { pool: "web", reason: "a test" });
  await expect.poll(() => agent.woken, PATIENTLY).toHaveLength(2);
  expect(await web()).toMatchObject({ healthy: true, release });
});

test("the packed plugin reaches a controller by its config, with the token there or in the environment", async () => {
  const dir = tempDir();
  await extract({ cwd: dir, file: (await runCli(["plugin", "pack", dir, "--json"])).json.file });
  const { default: packed } = await import(join(dir, "package/index.js"));
  expect(existsSync(join(dir, "package/skills/fleet-manager/SKILL.md"))).toBe(true);
  const fleet = await controlledFleet({
    pools: { web: { instances: 0 } },
    access: { grants: [{ to: { token: "laptop" }, pools: "web", actions: "read" }] },
  });
  const { token } = await fleet.ok("token", "create", "laptop", "--scope", "agent");
  const slash = (pluginConfig) => plugged({ pluginConfig }, packed).slash();
  const { url } = fleet;

  expect(await slash(undefined)).toContain("has no controller address");
  expect(await slash({ url })).toContain("has no token");
  expect(await slash({ url, token })).toContain("No controller answers (ECONNREFUSED)");
  await fleet.serve();
  expect(await slash({ url, token: "wrong" })).toContain("needs a valid token");
  expect(await slash({ url: `${url}/`, token })).toContain("Pool web: 0 awake");
  vi.stubEnv("CREEL_CONTROLLER_TOKEN", token);
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await slash({ url })).toContain("laptop may read in pool web.");
});

test("every release has the skill, and a fleet's own of that name needs no restart", async () => {
  const build = async (files) => (await buildRelease(poolIn(tempDir(files)))).release.manifest;
  const [plain, own] = [await build(skill("greet")), await build(skill("fleet-manager"))];
  expect(plain.files).toHaveProperty(["plugins/creel/skills/fleet-manager/SKILL.md"]);
  expect(own).toMatchObject({ runtime: plain.runtime, skills: [{ name: "fleet-manager" }] });
});
