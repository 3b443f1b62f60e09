import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { expect, onTestFinished, test } from "vitest";
import { CREEL, skill, testFleet } from "../support/cli.ts";

const KEY = "marker-of-the-model-key";
const READING = ["status", "plan", "logs", "history", "usage", "audit"];

/** The SDK's client, on `creel mcp` in a process of its own. With `answer` it can ask its user. */
async function connect(fleet, flags = [], { answer = undefined, ...options } = {}) {
  const capabilities = answer ? { elicitation: { form: {} } } : {};
  const client = new Client({ name: "test", version: "1" }, { capabilities, ...options });
  if (answer) client.setRequestHandler("elicitation/create", ({ params }) => answer(params.message));
  const args = [CREEL, "-f", fleet.file, "mcp", ...flags];
  await client.connect(new StdioClientTransport({ command: process.execPath, args, env: fleet.env }));
  onTestFinished(() => client.close());
  const raw = (name, args = {}, more = {}) => client.callTool({ name, arguments: args }, { timeout: 240_000, ...more });
  return {
    raw,
    tools: async () => (await client.listTools()).tools.map(({ name }) => name),
    async call(...args) {
      const { content, structuredContent, isError = false } = await raw(...args);
      expect([JSON.parse(content[0].text), isError]).toEqual([structuredContent, "error" in structuredContent]);
      expect(content[0].text).not.toContain("marker");
      return structuredContent;
    },
  };
}

const newFleet = (more = {}) =>
  testFleet({ pools: { web: { instances: 1 } }, secrets: { KEY: { env: "KEY" } }, ...more }, { env: { KEY } });
const yes = () => ({ action: "accept", content: { goAhead: true } });

test("by default an assistant can only look, sees edits to the files, and is shown no secret", async () => {
  const fleet = await newFleet();
  await fleet.ok("up");
  const { token } = await fleet.ok("secrets", "token", "web-1");
  appendFileSync(join(fleet.home("acme-web-1"), "logs/gateway.log"), `it said ${KEY} and ${token}\n`);
  const { tools, call, raw } = await connect(fleet, ["--yes"]);
  expect(await tools()).toEqual(READING);
  await expect(raw("sleep", { instances: ["web-1"] })).rejects.toThrow("sleep");

  expect(await call("status")).toEqual(await fleet.ok("status"));
  expect((await call("logs", { instance: "web-1" })).lines).toContain("it said [redacted] and [redacted]");
  expect(await call("history", { limit: 2 })).toEqual(await fleet.ok("history", "--limit", "2"));
  expect(await call("usage", { days: 2 })).toEqual(await fleet.ok("usage", "--days", "2"));
  expect((await call("audit")).findings).toContainEqual(expect.objectContaining({ instance: "acme-web-1" }));
  expect((await call("logs", { instance: "web-7" })).error.code).toBe("unknown_instance");
  expect((await raw("logs", { instance: "web-1", line: 5 })).isError).toBe(true);
  fleet.write(skill("weather"));
  expect((await call("plan")).changes).toMatchObject([{ action: "deploy", target: "acme-web-1" }]);
  fleet.configure({ secrets: { KEY } });
  expect((await call("status")).error.message).toContain("fleet.yaml");
});

test.each([
  ["2025", {}],
  ["2026", { versionNegotiation: { mode: { pin: "2026-07-28" } } }],
])("a client of %s asks its user before money is spent, and again if the plan has changed", async (_, options) => {
  const fleet = await newFleet({ pools: { web: { instances: 2 } } });
  const shrink = () => {
    fleet.configure({ pools: { web: { instances: 1 } } });
    return yes();
  };
  const [asked, answers] = [[], [() => ({ action: "decline" }), shrink, yes]];
  const answer = (message) => answers[asked.push(message.match(/create acme-web-\d/g).length) - 1]();
  const { call } = await connect(fleet, ["--allow-changes"], { answer, ...options });
  expect([(await call("up")).error.code, fleet.sandbox.state.servers]).toEqual(["declined", []]);
  expect((await call("up")).instances).toMatchObject([{ name: "acme-web-1", healthy: true }]);
  expect(asked).toEqual([2, 2, 1]);
});

test("changes keep to consent and the budget, and the history names the caller", async () => {
  const fleet = await newFleet({ budget: { monthly: 15 } });
  fleet.configure({ provider: { type: "raksmart", url: fleet.sandbox.url, prices: { plans: { "vps-2c-4gb": 10 } } } });
  const [mute, trusted] = await Promise.all(
    [[], ["--yes"]].map((more) => connect(fleet, ["--allow-changes", ...more])),
  );
  expect(await mute.tools()).toEqual([...READING, "up", "deploy", "rollback", "scale", "sleep", "wake"]);
  expect([(await mute.call("up")).error.code, fleet.sandbox.state.servers]).toEqual(["confirmation_required", []]);
  const progress = [];
  await trusted.call("up", {}, { onprogress: ({ message }) => progress.push(message) });
  expect(progress).toContain("acme-web-1: smoke testing");
  expect((await trusted.call("scale", { pool: "web", count: 2 })).error.code).toBe("over_budget");

  fleet.write(skill("weather"));
  expect((await mute.call("deploy", { pool: "web" })).rollout.instances).toMatchObject([{ outcome: "deployed" }]);
  await mute.call("rollback");
  await mute.call("sleep", { instances: ["web-1"] });
  await mute.call("wake", { instances: ["web-1"] });
  const { entries } = await fleet.ok("history");
  expect(entries.map(({ action }) => action)).toEqual(
    expect.arrayContaining(["create", "deploy", "rollback", "sleep", "wake"]),
  );
  expect(new Set(entries.map(({ actor }) => actor))).toEqual(new Set(["tester via mcp"]));
});

test("it ends when its input does", async () => {
  const { code, stdout } = await (await newFleet()).spawn("mcp").exited;
  expect([code, stdout]).toEqual([0, ""]);
});
