import { describe, expect, test } from "vitest";
import { accountsUsing, enabledChannels } from "../../src/openclaw/channel-config.ts";
import { fileRef } from "../../src/openclaw/config-secrets.ts";
import { pollChannels } from "../../src/openclaw/wire/channels.ts";
import { judgeChannel } from "../../src/steps/channel-checks.ts";
import { HOUR, MINUTE, SECOND } from "../../src/support/clock.ts";
import { Secret } from "../../src/support/secret.ts";

const NOW = 10 * HOUR;
const ago = (ms) => NOW - ms;
const POLLING = { running: true, connected: true, mode: "polling", lastTransportActivityAt: ago(SECOND) };

/** What Creel makes of one account, and how many probes that took. */
async function judged(account, probe = { ok: true }) {
  let probes = 0;
  const call = async (_method, params, schema) => {
    if (params.probe) probes++;
    const chat = [{ accountId: "default", lastStartAt: ago(HOUR), ...account, ...(params.probe && { probe }) }];
    return schema.parse({ ts: NOW, channelAccounts: { chat } });
  };
  const [channel] = await pollChannels(call);
  return { ...channel, probes };
}

describe("an account's state", () => {
  const quiet = (ms) => ({ ...POLLING, lastTransportActivityAt: ago(ms) });
  const starting = { running: true, connected: false, lifecycle: "starting" };

  test.each([
    ["polls", POLLING, { state: "connected", probes: 0 }],
    ["is quiet", quiet(MINUTE), { state: "connected", probes: 1 }],
    ["has stopped polling", quiet(2 * MINUTE), { state: "down", probes: 0 }],
    ["never says whether it is connected", { running: true }, { state: "connected", probes: 1 }],
    ["has just started", { ...starting, lastStartAt: ago(SECOND) }, { state: "connecting" }],
    ["started long ago", starting, { state: "down", detail: "it does not connect" }],
    ["has just lost its socket", { ...starting, lastDisconnect: { at: ago(SECOND) } }, { state: "connecting" }],
    ["has a rival", { ...starting, lastStartAt: NOW, lastError: "Conflict." }, { state: "down", detail: "Conflict" }],
    ["cannot store messages", { ...POLLING, healthState: "ingress-unavailable" }, { state: "down" }],
    ["was stopped", { running: false }, { state: "down", detail: "it is not running" }],
    ["has no token", { configured: false }, { state: "down", final: true }],
    ["was never linked", { configured: false, linked: false }, { state: "unlinked" }],
    ["was logged out", { linked: true, lifecycle: "blocked", healthState: "logged-out" }, { state: "unlinked" }],
    ["has fields of other types", { ...POLLING, lastDisconnect: "once", lastError: null }, { state: "connected" }],
  ])("when it %s", async (_, account, expected) => expect(await judged(account)).toMatchObject(expected));

  test("is down when it is quiet and fails its probe, and the reason is one line with no secret", async () => {
    new Secret("1:marker-of-a-token");
    const { state, detail } = await judged(quiet(MINUTE), { ok: false, error: "/bot1:marker-of-a-token\n\x1bfailed" });
    expect([state, detail]).toEqual(["down", "/bot[redacted] failed"]);
  });

  test("is not listed when it is switched off", async () => {
    expect(await judged({ enabled: false })).toEqual({ probes: 0 });
  });
});

describe("a config", () => {
  test.each([
    [{ channels: { telegram: {}, defaults: {}, modelByChannel: {} } }, ["telegram"]],
    [{ channels: { telegram: { accounts: { a: { enabled: false }, b: {} } } } }, ["telegram"]],
    [{ channels: { telegram: { accounts: { a: { enabled: false } } } } }, []],
    [{ channels: { telegram: { enabled: false } } }, []],
    [{ channels: { telegram: {} }, plugins: { entries: { telegram: { enabled: false } } } }, []],
    [{ channels: { telegram: {} }, plugins: { deny: ["telegram"] } }, []],
    [{}, []],
  ])("%j enables %j", (config, ids) => expect(enabledChannels(config)).toEqual(ids));

  test.each([
    ["MAIN", ["telegram/default"]],
    ["SALES", ["telegram/sales"]],
    ["DISCORD_BOT_TOKEN", ["discord/default"]],
    ["DISCORD_WEBHOOK_URL", []],
  ])("uses the secret %s for %j", (secret, accounts) => {
    const telegram = { botToken: fileRef("MAIN"), accounts: { Sales: { botToken: "${SALES}" } } };
    const using = accountsUsing({ channels: { telegram, discord: {} } }, [secret]);
    expect(using.map(({ id, account }) => `${id}/${account}`)).toEqual(accounts);
  });
});

test.each([
  ["another account is down", { a: "connected", b: "down" }, "warned"],
  ["it has lost its login", { a: "unlinked", b: "connected" }, "failed"],
  ["it was renamed, and connects", { b: "connected" }, "passed"],
  ["it was renamed, and is down", { b: "down" }, "failed"],
  ["OpenClaw no longer runs the channel", {}, "failed"],
])("the check of an account that worked, when %s", (_, states, outcome) => {
  const statuses = Object.entries(states).map(([account, state]) => ({ id: "chat", account, state }));
  expect(judgeChannel({ channel: "chat", accounts: ["a"], whole: false }, statuses).outcome).toBe(outcome);
});
