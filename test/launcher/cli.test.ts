import { expect, test } from "vitest";
import { isRepair, policyFor } from "../../src/launcher/cli-policy.ts";
import { describeEdits, editsBetween } from "../../src/launcher/config-edits.ts";
import { addFirstOwner, addOwners, withOwners } from "../../src/launcher/owners.ts";
import { tempDir } from "../support/temp.ts";

const policy = (line) => policyFor(line.split(" "), ["whatsapp"]);
const lines = (before, after) => describeEdits(editsBetween(before, after), "/home/creel/state");

test.each([
  ["pairing approve telegram ABCD2345", "login"],
  ["--log-level debug models auth paste-token --provider x", "login"],
  ["channels login --channel=WhatsApp", "login"],
  ["doctor --fix", "login"],
  ["config set tools.profile list", "draft"],
  ["plugins enable browser", "draft"],
  ["a-command-of-some-plugin", "draft"],
  ["security audit", "read-only"],
  ["secrets apply --from plan.json", "read-only"],
  ["plugins install --help", "read-only"],
  ["update status", "read-only"],
  ["--version", "read-only"],
])("`openclaw %s` runs as %s", (line, mode) => {
  expect(policy(line)).toEqual({ mode });
});

test.each([
  ["plugins install @openclaw/slack@2026.9.6", 'plugins: ["@openclaw/slack@2026.9.6"]'],
  ["plugins install --force npm:weather", 'plugins: ["weather@VERSION"]'],
  ["plugins install https://me:hunter2@example.com/x.tgz", 'plugins: ["PACKAGE@VERSION"]'],
  ["agents delete sales", "Remove agents.entries.sales"],
  ["channels remove --channel slack", "Remove channels.slack"],
  ["channels login --channel signal", '"signal": { "enabled": true }'],
  ["update", "version: VERSION"],
])("`openclaw %s` is refused before it runs", (line, cure) => {
  expect(policy(line)).toEqual({ mode: "refused", cure: expect.stringContaining(cure) });
});

test("only a doctor that repairs needs the gateway stopped", () => {
  const asked = ["doctor --fix", "doctor --repair", "doctor", "doctor --fix --help", "security audit --fix"];
  expect(asked.filter((line) => isRepair(line.split(" ")))).toEqual(["doctor --fix", "doctor --repair"]);
});

test("the lines for the repository hold what changed, and no path of the host", () => {
  const before = { agents: { defaults: { timeoutSeconds: 5 } }, tools: { profile: "full", deny: ["a"] } };
  const after = {
    agents: { ...before.agents, entries: { sales: { workspace: "/home/creel/state/sales" }, ops: {} } },
    tools: { deny: ["a", "b"] },
  };
  const [, json, removal] = lines(before, after).split("\n\n");
  expect(JSON.parse(json)).toEqual({
    agents: { entries: { sales: { workspace: "~/.openclaw/sales" }, ops: {} } },
    tools: { deny: ["a", "b"] },
  });
  expect(removal).toBe("Remove tools.profile from the repository's OpenClaw config.");
});

test("the lines for the repository hold a variable for each secret", () => {
  const text = lines(
    {},
    {
      channels: { slack: { botToken: "hidden", appToken: "${MINE}", webhookUrl: "https://example.com/hidden" } },
      models: { providers: { x: { apiKey: "hidden", baseUrl: "https://example.com/v1", maxTokens: 9 } } },
      mcp: {
        servers: {
          a: { url: "https://me:hidden@example.com", headers: { "X-Auth": "hidden" } },
          b: { url: "https://example.com?k=hidden", args: ["--key", "hidden"], env: { ANY: "hidden" } },
        },
      },
    },
  );
  expect(text).not.toContain("hidden");
  expect(lines({}, { token: { source: "file", provider: "creel", id: "/MINE" } })).toContain('"token": "${MINE}"');
  expect(text).toMatch(/"botToken": "\$\{SLACK_BOT_TOKEN\}".*"appToken": "\$\{MINE\}".*example\.com\/v1/s);
  expect(text).toContain("Declare SLACK_BOT_TOKEN, SLACK_WEBHOOK_URL, X_API_KEY,");
});

test("approved owners join the declared ones, once each", () => {
  const state = tempDir();
  const config = { commands: { text: true, ownerAllowFrom: ["slack:U1"] } };
  expect(withOwners({}, state)).toEqual({});
  for (const owner of ["telegram:1", "slack:U1", "telegram:1"]) addOwners(state, [owner]);
  expect(withOwners(config, state)).toEqual({ commands: { text: true, ownerAllowFrom: ["slack:U1", "telegram:1"] } });
});

test("only the first sender that OpenClaw's command line approves becomes the owner", () => {
  const state = tempDir();
  expect(["telegram:1", "telegram:2"].map((sender) => addFirstOwner(state, sender))).toEqual([true, false]);
  expect(withOwners({}, state)).toEqual({ commands: { ownerAllowFrom: ["telegram:1"] } });
});

test.each([
  ['{ "format": 2, "owners": [] }', "has format 2"],
  ['{ "format": 1, "owners": "everyone" }', "holds no list of owners"],
])("the owners file %s is refused", (text, problem) => {
  expect(() => withOwners({}, tempDir({ "creel-owners.json": text }))).toThrow(problem);
});
