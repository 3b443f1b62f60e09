import { inspect } from "node:util";
import { describe, expect, test } from "vitest";
import { SignedClient } from "../../../src/providers/raksmart/client.ts";
import { sign } from "../../../src/providers/raksmart/signature.ts";
import { MINUTE } from "../../../src/support/clock.ts";
import { Secret } from "../../../src/support/secret.ts";
import { EPOCH, SimClock } from "../../support/sim-clock.ts";
import { keys, real, simulated } from "./cloud.ts";

const order = {
  name: "one",
  region: "tokyo",
  plan: "vps-2c-4gb",
  source: { image: "openclaw-1.0" },
  sshKeys: [keys.publicKey],
};

function answering(status, body, headers = {}) {
  const transport = async () => ({ status, headers, text: typeof body === "string" ? body : JSON.stringify(body) });
  const options = { url: "http://127.0.0.1:9", key: "rsk_example", secret: "example-secret" };
  return new SignedClient(options, { clock: new SimClock(), transport });
}

test.each([
  ["/v1/servers", undefined, "a55264862ad217f6ecb1b0ef1c3142f026e3e2ab44e4162a57289882f5681166"],
  [
    "/v1/servers",
    '{"name":"acme-support-1","plan":"vps-2c-4gb"}',
    "6f74f2535b21197f7a1a837c6c681c417fff5066467c68e413505a0a1d648942",
  ],
  ["/v1/snapshots", '{"server_id": "srv-1"}', "3c7d842b18d163aa51686863835ef0ce2cce848b3943339a7ad3a98deea861ae"],
  [
    "/v1/servers/srv-1/snapshots",
    '{"name":"vor-Änderung-東京"}',
    "cf4a7bdb7250c8a6b9c7c751d84c7d6e094249f31a88522af7285da55ad6e431",
  ],
])("signs %s %s", (path, body, signature) => {
  expect(sign(new Secret("example-secret"), 1767225600, path, body)).toBe(signature);
});

test("keeps one idempotency key across attempts, and signs each afresh", async () => {
  const { cloud, client } = await real();
  cloud.faults.loseReply();
  cloud.faults.fail({ afterActing: true });
  const { id } = await client().createServer(order);
  expect(cloud.state.servers).toMatchObject([{ id }]);
  expect(new Set(cloud.requests.map(({ body }) => body.idempotency_key)).size).toBe(1);
  expect(new Set(cloud.requests.map(({ headers }) => headers["x-api-signature"])).size).toBe(3);
});

test("acts once for each call, or once for a key of the caller's", async () => {
  const { cloud, client } = await simulated();
  for (const options of [{}, {}, { idempotencyKey: "mine" }, { idempotencyKey: "mine" }]) {
    await client().createServer(order, options);
  }
  expect(cloud.state.servers).toHaveLength(3);
});

test("filters lists, reads metrics, and keeps odd names as text", async () => {
  const { cloud, client: open } = await simulated();
  const client = open({ url: cloud.url.replace("/v1", "/"), secret: `${cloud.secret}\n` });
  const one = await client.createServer({ ...order, tags: ["a"] });
  const two = await client.createServer(order);
  await cloud.idle();
  await client.createSnapshot(one.id, { name: "vor-Änderung-東京" });
  expect(await client.listServers({ tag: "a", status: "running" })).toMatchObject([{ id: one.id }]);
  expect(await client.listSnapshots({ serverId: one.id })).toMatchObject([{ name: "vor-Änderung-東京" }]);
  expect(await client.listSnapshots({ serverId: two.id })).toEqual([]);

  cloud.state.servers[0].traffic.push(
    { second: EPOCH / 1000 - 90, requests: 4 },
    { second: EPOCH / 1000, requests: 3 },
  );
  expect(await client.metricTotal(one.id, { metric: "webhook_requests", from: EPOCH - MINUTE, to: EPOCH })).toBe(3);

  await client.addMember("a/b c?", one.id, 80);
  expect(cloud.state.pools).toMatchObject([{ name: "a/b c?" }]);
  await expect(client.removeMember("pool", "..")).rejects.toMatchObject({ code: "invalid_request", exitCode: 2 });
});

test("reads the guide's bare reply with a numeric id, and drops a root password", async () => {
  const client = answering(201, { server: { id: 7, ipv4: "192.0.2.1", status: "building", root_password: "hunter2" } });
  const server = await client.createServer(order);
  expect(server).toMatchObject({ id: "7", ipv4: "192.0.2.1", sshPort: 22, sshUser: "root", metadata: {} });
  expect(inspect([server, client], { depth: 9, showHidden: true })).not.toMatch(/hunter2|example-secret/);
  await expect(client.createServer({ ...order, sshKeys: [] })).rejects.toMatchObject({ exitCode: 2 });
});

describe("an error names its cause", () => {
  const failureOf = (call) => call.then(expect.unreachable, (error) => `${error.code}: ${error.message}`);

  test("for an HTML error page", async () => {
    const { cloud, client } = await real();
    cloud.faults.html({ times: Infinity });
    expect(await failureOf(client().listServers())).toMatch(/^not_json: .*an HTML page \(HTTP 502, "Bad Gateway"\)/);
  });

  test("for a cut-off reply", async () => {
    const { cloud, client } = await real();
    cloud.faults.cutOff({ times: Infinity });
    expect(await failureOf(client().listServers())).toMatch(/^reply_cut_off: The reply to GET .*servers was cut off/);
  });

  test("for a wrong secret or key, at the first attempt", async () => {
    const { cloud, client } = await real();
    expect(await failureOf(client({ secret: "not-the-one" }).listServers())).toMatch(/^invalid_signature: .*secret/);
    expect(await failureOf(client({ key: "rsk_other" }).listServers())).toMatch(/^unauthorized: .*key is not known/);
    expect(cloud.requests).toHaveLength(2);
  });

  test("for a read-only key", async () => {
    const reader = { key: "rsk_reader", secret: "reader-secret", scope: "read" };
    const client = (await real({ keys: [reader] })).client(reader);
    expect(await client.listServers()).toEqual([]);
    expect(await failureOf(client.createServer(order))).toMatch(/^forbidden: .*read-only/);
  });

  test("for a skewed clock", async () => {
    const { client } = await real();
    const skewed = client({}, { clock: new SimClock(EPOCH - 20 * MINUTE) });
    expect(await failureOf(skewed.listServers())).toMatch(/^stale_timestamp: .*clock is 20 min behind/);
  });

  test.each([
    [401, { message: "no" }, { date: new Date(EPOCH - 60 * MINUTE).toUTCString() }, /^stale_timestamp: .*60 min ahead/],
    [404, "<html>Not Found</html>", {}, /^not_json: /],
    [200, { servers: [{ id: 1 }] }, {}, /^unexpected_reply: .*servers\.0\.status/],
    [200, { servers: [{ id: 1, status: "running" }], next_page: 1 }, {}, /^unexpected_reply: .*no end/],
    [422, { error: { code: "odd", message: "Bad\n\u001bexample-secret." } }, {}, /\(HTTP 422: Bad \[redacted\]\)\.$/],
  ])("for %i %j", async (status, body, headers, expected) => {
    expect(await failureOf(answering(status, body, headers).listServers())).toMatch(expected);
  });
});
