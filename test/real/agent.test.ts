import { exec, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { installRuntimes } from "../../src/host/releases/runtimes.ts";
import { commandLine } from "../../src/host/shell.ts";
import { withRpc } from "../../src/openclaw/wire/rpc.ts";
import { inheritedEnv } from "../../src/sandbox/environment.ts";
import { systemClock } from "../../src/support/clock.ts";
import { packagePath } from "../../src/support/package.ts";
import { Secret } from "../../src/support/secret.ts";
import { dialler, modelConfig, signal } from "../openclaw/instance.ts";
import { controlledFleet, PATIENTLY } from "../plugin/served.ts";
import { run } from "../support/nspawn/run.ts";
import { freePort } from "../support/port.ts";
import { standinCache } from "../support/standin.ts";
import { BOT_TOKEN, startTelegram } from "../support/telegram.ts";
import { tempDir } from "../support/temp.ts";

const REAL = "2026.9.6";
const STANDIN = "2026.9.4";
const SKILL = "skills/fleet-manager/SKILL.md";

/** The folder whose node_modules holds real OpenClaw. */
async function install() {
  const env = inheritedEnv(process.env);
  const runtimes = join(env.CREEL_CACHE_DIR, "runtimes");
  await promisify(exec)(commandLine(installRuntimes(REAL, [])), { env: { ...env, CREEL_RUNTIMES: runtimes } });
  return join(runtimes, `openclaw-${REAL}`);
}

/** A model that makes these tool calls, one a request, and from then on only talks. `heard` holds its requests. */
async function scriptedModel(calls) {
  const heard = [];
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => "");
    if (request.method !== "POST") return response.end("{}");
    heard.push(body);
    const call = calls.shift();
    const tool = { name: "tool_call", arguments: JSON.stringify(call) };
    const tool_calls = [{ index: 0, id: `call${heard.length}`, type: "function", function: tool }];
    const choices = [
      { delta: { role: "assistant", ...(call ? { tool_calls } : { content: "It is under way." }) } },
      { delta: {}, finish_reason: call ? "tool_calls" : "stop" },
    ];
    const events = [...choices.map((choice) => JSON.stringify({ choices: [{ index: 0, ...choice }] })), "[DONE]"];
    response.writeHead(200, { "content-type": "text/event-stream" });
    return response.end(events.map((data) => `data: ${data}\n\n`).join(""));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { heard, url: `http://127.0.0.1:${server.address().port}/v1` };
}

test("an agent asks to scale a pool, a button approves it, the agent is woken with the result, and its audit is clean", async () => {
  await using telegram = await startTelegram();
  const cacheDir = standinCache([STANDIN]);
  symlinkSync(await install(), join(cacheDir, "runtimes", `openclaw-${REAL}`));
  const scale = (count) => ({ id: "fleet_scale", args: { pool: "web", count, reason: "a launch is due" } });
  const model = await scriptedModel([scale(9), scale(2)]);
  const config = modelConfig(model.url);
  config.agents.defaults.heartbeat = { every: "0m" };
  const ops = {
    instances: 1,
    openclaw: { version: REAL, config: "./openclaw.json" },
    secrets: { MODEL_KEY: { env: "MODEL_KEY" } },
    smoke: [{ skill: "fleet-manager" }],
  };
  const fleet = await controlledFleet(
    {
      deploy: { startTimeout: "9m", checkTimeout: "9m" },
      remedies: { restart: false },
      pools: { ops, web: { openclaw: { version: STANDIN }, autoscale: { min: 1, max: 2, stableFor: "1h" } } },
      access: { grants: [{ to: "ops", pools: "web", actions: "scale", approval: true }] },
      alerts: { telegram: { token: { env: "OPS_BOT" }, chat: 1001, approvers: [1001], url: telegram.url } },
    },
    {
      // Like the example fleet, this one has the plugin's skill among its own.
      files: { "openclaw.json": JSON.stringify(config), [SKILL]: readFileSync(packagePath(SKILL)) },
      env: { MODEL_KEY: "a-key-for-the-scripted-model", OPS_BOT: BOT_TOKEN },
      sandbox: { cacheDir },
    },
  );
  await fleet.serve();
  const cursor = join(fleet.home("acme-ops-1"), "state/creel-events.json");
  await expect.poll(() => readFileSync(cursor, "utf8"), PATIENTLY).toContain("cursor");

  const asked = "Get the web pool ready for the launch.";
  expect((await fleet.ok("chat", "ops-1", asked)).reply).toBe("It is under way.");
  const [first, afterRefusal, afterRequest] = model.heard;
  expect(first.match(/<name>fleet-manager<\/name>/g)).toHaveLength(1);
  expect(afterRefusal).toContain("Ask for a count from 1 to 2.");
  expect(afterRequest).toContain("You will be woken here");

  const request = () => telegram.sent.find(({ text }) => text.includes("acme-ops-1 asks to scale pool web to 2"));
  await expect.poll(request, PATIENTLY).toMatchObject({ chat: 1001, text: expect.stringContaining("a launch is due") });
  await expect.poll(telegram.press(request(), "Approve", { from: 666 }).answer, PATIENTLY).toContain("not an approver");
  expect((await fleet.ok("approve")).tasks).toMatchObject([{ state: "waiting-for-approval" }]);
  await expect.poll(telegram.press(request(), "Approve").answer, PATIENTLY).toBe("Approved.");

  await expect
    .poll(() => model.heard.find((body) => body.includes("Pool web has 2 awake.")), PATIENTLY)
    .toContain(asked);
  const { instances } = await fleet.ok("status");
  expect(instances.filter(({ pool }) => pool === "web")).toMatchObject([{ healthy: true }, { healthy: true }]);
  const { entries } = await fleet.ok("history");
  expect(entries.filter(({ outcome }) => outcome === "refused")).toMatchObject([
    { actor: "acme-ops-1" },
    { actor: "telegram:666 (@user666)" },
  ]);
  expect(entries.filter(({ action }) => action === "approve")).toMatchObject([{ actor: "telegram:1001 (@user1001)" }]);
  await expect.poll(() => request().text, PATIENTLY).toContain("approved it. Pool web has 2 awake.");

  // docs/security.md says why each of these stays.
  const { findings } = await fleet.ok("audit", "ops-1");
  expect(findings.map(({ instance, severity, id }) => [instance, severity, id])).toEqual([
    ["acme-ops-1", "warn", "gateway.trusted_proxies_missing"],
    ["acme-ops-1", "info", "summary.attack_surface"],
    ["acme-ops-1", "info", "gateway.http.session_key_override_enabled"],
  ]);
});

test("a stock OpenClaw installs the package with one command, and /fleet answers without a model", async () => {
  const fleet = await controlledFleet({
    pools: { web: { instances: 1 } },
    access: { grants: [{ to: { token: "laptop" }, pools: "web", actions: "read" }] },
  });
  const { token } = await fleet.ok("token", "create", "laptop", "--scope", "agent");
  const [port, gatewayToken] = [await freePort(), randomUUID()];
  const home = tempDir({
    ".openclaw/openclaw.json": JSON.stringify({
      gateway: { mode: "local", bind: "loopback", port, auth: { mode: "token", token: gatewayToken } },
      update: { checkOnStart: false },
      telemetry: { enabled: false },
      discovery: { mdns: { mode: "off" } },
      models: { catalogRefresh: { enabled: false } },
      agents: { defaults: { heartbeat: { every: "0m" } } },
    }),
  });
  mkdirSync(join(home, "tmp"));
  const env = { PATH: process.env.PATH, HOME: home, TMPDIR: join(home, "tmp"), OPENCLAW_NO_AUTO_UPDATE: "1" };
  const entry = join(await install(), "node_modules/openclaw/openclaw.mjs");
  const openclaw = (...args) => run([process.execPath, entry, ...args], { env });

  const { file } = await fleet.ok("plugin", "pack", home);
  await openclaw("plugins", "install", file, "--force", "--accept-capabilities");
  await openclaw("config", "set", "plugins.entries.creel.config.url", fleet.url);

  await fleet.serve();
  const gateway = spawn(process.execPath, [entry, "gateway", "run"], {
    env: { ...env, CREEL_CONTROLLER_TOKEN: token },
    stdio: ["ignore", "ignore", "inherit"],
  });
  const exited = once(gateway, "exit");
  onTestFinished(async () => {
    gateway.kill();
    await exited;
  });
  await expect.poll(() => fetch(`http://127.0.0.1:${port}/readyz`).then(({ ok }) => ok), PATIENTLY).toBe(true);

  const link = { name: "stock", dial: dialler(port), clock: systemClock };
  const rpc = (method, params) =>
    withRpc(link, new Secret(gatewayToken), signal, (call) => call(method, params, z.any()));
  const sessionKey = "agent:main:main";
  await rpc("chat.send", { sessionKey, message: "/fleet", idempotencyKey: randomUUID() });
  const history = async () => JSON.stringify(await rpc("chat.history", { sessionKey }));
  await expect.poll(history, PATIENTLY).toContain("- acme-web-1: running, healthy");
  const { skills } = await rpc("skills.status", {});
  expect(skills.filter(({ name }) => name === "fleet-manager")).toMatchObject([{ eligible: true }]);
});
