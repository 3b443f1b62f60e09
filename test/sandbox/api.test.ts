import { describe, expect, test } from "vitest";
import { signedHeaders, simulatedCloud, testSandbox } from "../support/sandbox.ts";
import { SimClock } from "../support/sim-clock.ts";
import { createServer, ORDER, reach, takeSnapshot } from "./helpers.ts";

const refusal = ({ status, body }) => `${status} ${(typeof body === "string" ? JSON.parse(body) : body).error?.code}`;
const READER = { key: "rsk_reader", secret: "reader-secret", scope: "read" };

describe.for([
  ["real machines", testSandbox],
  ["no machines", simulatedCloud],
])("the API with %s", ([, openCloud]) => {
  test("a server is built in the background, and goes through its life", async () => {
    const cloud = await openCloud();
    const { server } = (await cloud.call("POST", "/servers", ORDER)).body;
    expect(server).toMatchObject({ ...ORDER, status: "building", ipv4: "127.0.0.1", ssh_user: "agent", tags: [] });
    await reach(cloud, server.id, "running");
    const snapshot_id = await takeSnapshot(cloud, server);
    for (const [method, action, fields, passing, resting] of [
      ["POST", "/stop", {}, "stopping", "stopped"],
      ["POST", "/restore", { snapshot_id }, "restoring", "stopped"],
      ["POST", "/reboot", {}, "rebooting", "running"],
      ["POST", "/restore", { snapshot_id }, "restoring", "running"],
      ["PUT", "", { plan: "vps-4c-8gb" }, "resizing", "running"],
      ["POST", "/stop", {}, "stopping", "stopped"],
      ["POST", "/start", {}, "starting", "running"],
    ]) {
      expect((await cloud.call(method, `/servers/${server.id}${action}`, fields)).body.server.status).toBe(passing);
      await reach(cloud, server.id, resting);
    }
    expect(await reach(cloud, server.id, "running")).toMatchObject({ plan: "vps-4c-8gb", ssh_port: server.ssh_port });
    expect(refusal(await cloud.call("POST", `/servers/${server.id}/start`))).toBe("409 invalid_state");

    await cloud.call("POST", "/load-balancers/web/members", { server_id: server.id, port: 18789 });
    await cloud.call("POST", "/load-balancers/web/members", { server_id: server.id, port: 18789 });
    expect((await cloud.call("GET", "/load-balancers/web/members")).body.members).toHaveLength(1);
    expect((await cloud.call("DELETE", `/servers/${server.id}`)).body).toEqual({});
    await cloud.idle();
    expect(refusal(await cloud.call("GET", `/servers/${server.id}`))).toBe("404 not_found");
    expect((await cloud.call("GET", "/load-balancers/web/members")).body.members).toEqual([]);
    const { snapshots } = (await cloud.call("GET", "/snapshots", { server_id: server.id })).body;
    expect(snapshots).toMatchObject([{ id: snapshot_id, status: "available" }]);
    await cloud.call("DELETE", `/snapshots/${snapshot_id}`);
    expect((await cloud.call("GET", "/snapshots")).body).toEqual({ snapshots: [], next_page: null });
  });

  test("a server can be deleted while it is being built", async () => {
    const cloud = await openCloud({ buildTime: 300 });
    const { server } = (await cloud.call("POST", "/servers", ORDER)).body;
    await cloud.call("DELETE", `/servers/${server.id}`);
    await cloud.idle();
    expect([cloud.state.servers, cloud.logs]).toEqual([[], []]);
  });

  test("lists are filtered and paged by a GET body, and metadata merges", async () => {
    const cloud = await openCloud();
    const { id } = await createServer(cloud, { name: "a", tags: ["x"], metadata: { kept: "1", dropped: "2" } });
    await createServer(cloud, { name: "b" });
    await createServer(cloud, { name: "c", tags: ["x"] });
    const list = async (filter) => (await cloud.call("GET", "/servers", filter)).body;
    expect(await list({ tag: "x", per_page: 1 })).toMatchObject({ servers: [{ name: "a" }], next_page: 2 });
    expect(await list({ tag: "x", per_page: 1, page: 2 })).toMatchObject({ servers: [{ name: "c" }], next_page: null });
    expect((await list({ status: "stopped" })).servers).toEqual([]);
    const { body } = await cloud.call("PATCH", `/servers/${id}/metadata`, { metadata: { dropped: null, added: "3" } });
    expect(body.server.metadata).toEqual({ kept: "1", added: "3" });
  });

  test("an idempotency key acts once, however its repeats arrive", async () => {
    const cloud = await openCloud();
    const create = (order = ORDER) => cloud.call("POST", "/servers", { ...order, idempotency_key: "same" });
    cloud.faults.noCapacity({ region: "tokyo", times: 1 });
    expect(refusal(await create())).toBe("409 no_capacity");
    const together = await Promise.all([create(), create(), create()]);
    cloud.faults.loseReply();
    await expect(create()).rejects.toThrow();
    await cloud.idle();
    for (const { body } of together) expect(body).toEqual((await create()).body);
    expect(refusal(await create({ ...ORDER, name: "other" }))).toBe("409 idempotency_conflict");
    expect(cloud.state.servers).toHaveLength(1);
  });

  test("bad requests are refused by name, and change nothing", async () => {
    const cloud = await openCloud({ keys: [READER] });
    const post = (fields, as) => cloud.call("POST", "/servers", { ...ORDER, ...fields }, as);
    const raw = (body, age = 0, signed = body) => {
      const headers = signedHeaders(cloud, Date.now() - age, "/v1/servers", signed);
      return cloud.handle({ method: "POST", path: "/v1/servers", headers, body: Buffer.from(body) });
    };
    for (const [reply, expected] of [
      [await post({}, { key: "rsk_nobody", secret: cloud.secret }), "401 invalid_key"],
      [await post({}, { key: cloud.key, secret: "wrong" }), "401 invalid_signature"],
      [await raw('{"a": 1}', 0, '{"a":1}'), "401 invalid_signature"],
      [await raw("{}", 400_000), "401 stale_timestamp"],
      [await raw("{}", -400_000), "401 stale_timestamp"],
      [await post({}, READER), "403 insufficient_scope"],
      [await post({ snapshot_id: "snap-0" }), "404 not_found"],
      [await cloud.call("GET", "/firewalls"), "404 not_found"],
      [await post({ user_data: "x".repeat(2 ** 20) }), "413 too_large"],
      [await post({ user_data: "x".repeat(2 ** 24) }), "413 too_large"],
      [await raw("{"), "422 invalid_request"],
      [await post({ idempotency_key: undefined }), "422 invalid_request"],
      [await post({ region: "atlantis" }), "422 invalid_request"],
      [await post({ ssh_keys: ["one\ntwo"] }), "422 invalid_request"],
      [await cloud.call("GET", "/servers?tag=x"), "422 invalid_request"],
      [await cloud.call("GET", "/servers/%E0"), "422 invalid_request"],
    ]) {
      expect(refusal(reply)).toBe(expected);
    }
    expect((await post({ plan: "huge" })).body.error.message).toMatch(/^plan: .*vps-2c-4gb/);
    expect((await cloud.call("GET", "/servers", undefined, READER)).body.servers).toEqual([]);
  });

  test("a failed build or snapshot ends in error, and cannot be used", async () => {
    const cloud = await openCloud();
    cloud.faults.failBuild();
    const { server: broken } = (await cloud.call("POST", "/servers", ORDER)).body;
    await reach(cloud, broken.id, "error");
    expect(refusal(await cloud.call("POST", `/servers/${broken.id}/reboot`))).toBe("409 invalid_state");
    const server = await createServer(cloud);
    cloud.faults.failSnapshot();
    const snapshot_id = await takeSnapshot(cloud, server);
    expect((await cloud.call("GET", "/snapshots")).body.snapshots).toMatchObject([{ status: "error" }]);
    expect(refusal(await cloud.call("POST", `/servers/${server.id}/restore`, { snapshot_id }))).toBe(
      "409 invalid_state",
    );
  });
});

test.for([
  ["/v1/servers", "", "a55264862ad217f6ecb1b0ef1c3142f026e3e2ab44e4162a57289882f5681166"],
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
])("the known signature of %s %s is accepted", async ([path, body, signature]) => {
  const keys = [{ key: "rsk_example", secret: "example-secret" }];
  const { handle } = await simulatedCloud({ keys, clock: new SimClock(1_767_225_600_000) });
  const send = (signature) => {
    const headers = { "x-api-key": "rsk_example", "x-api-timestamp": "1767225600", "x-api-signature": signature };
    return handle({ method: "GET", path, headers, body: Buffer.from(body) });
  };
  expect((await send(signature)).status).not.toBe(401);
  expect(await send(signature.toUpperCase())).toMatchObject({
    status: 401,
    headers: { date: "Thu, 01 Jan 2026 00:00:00 GMT" },
  });
});

test("limits slide over a minute, per key and class, and a creation is also a write", async () => {
  const clock = new SimClock();
  const other = { key: "rsk_other", secret: "other-secret" };
  const { call } = await simulatedCloud({ clock, limits: true, keys: [other] });
  const left = async (...request) => (await call(...request)).headers["x-ratelimit-remaining"];
  expect(await left("POST", "/servers", ORDER)).toBe("4");
  await clock.sleep(20_000);
  for (const expected of ["3", "2", "1", "0"]) expect(await left("POST", "/servers", ORDER)).toBe(expected);
  expect(await call("POST", "/servers", ORDER)).toMatchObject({ status: 429, headers: { "retry-after": "40" } });
  expect(await left("POST", "/servers", ORDER, other)).toBe("4");
  expect(await left("DELETE", "/servers/none")).toBe("24");
  expect(await left("GET", "/servers")).toBe("99");
  await clock.sleep(40_000);
  expect(await call("POST", "/servers", ORDER)).toMatchObject({
    status: 200,
    headers: { "x-ratelimit-remaining": "0" },
  });
});

test("a thousand servers are built in simulated time", async () => {
  const clock = new SimClock();
  const { call } = await simulatedCloud({ clock, buildTime: 180_000 });
  for (let n = 0; n < 1000; n++) await call("POST", "/servers", ORDER);
  const lastPage = async () => (await call("GET", "/servers", { status: "running", page: 10 })).body.servers;
  await clock.sleep(179_000);
  expect(await lastPage()).toHaveLength(0);
  await clock.sleep(2000);
  expect(await lastPage()).toHaveLength(100);
});

test("a snapshot cannot be deleted while it is written or read", async () => {
  const cloud = await simulatedCloud({ clock: new SimClock() });
  const server = await createServer(cloud);
  const { id } = (await cloud.call("POST", `/servers/${server.id}/snapshots`, { name: "copy" })).body.snapshot;
  expect(refusal(await cloud.call("DELETE", `/snapshots/${id}`))).toBe("409 invalid_state");
  await cloud.idle();
  await cloud.call("POST", "/servers", { ...ORDER, snapshot_id: id });
  expect(refusal(await cloud.call("DELETE", `/snapshots/${id}`))).toBe("409 invalid_state");
});

test("a cut-off reply really is cut off, after the request has acted", async () => {
  const { call, faults, state } = await testSandbox();
  faults.cutOff({ on: "POST /v1/servers" });
  await expect(call("POST", "/servers", ORDER)).rejects.toThrow(/content-length|closed/);
  expect(state.servers).toHaveLength(1);
});
