import { describe, expect, test } from "vitest";
import { Label } from "../../../src/model/labels.ts";
import { toServer } from "../../../src/providers/raksmart/account.ts";
import { MINUTE } from "../../../src/support/clock.ts";
import { EPOCH } from "../../support/sim-clock.ts";
import { signal, simulated, spec } from "./cloud.ts";

const createMany = (provider, n, prefix = "acme-web") =>
  Promise.all(Array.from({ length: n }, (_, i) => provider.lifecycle.create(spec(`${prefix}-${i}`), signal)));
const writesOf = (cloud) => cloud.requests.filter(({ method }) => method !== "GET");
const refusalsOf = (cloud) => cloud.requests.filter(({ status }) => status === 429);

describe("under the published limits", () => {
  test.each([2, 5])(
    "100 servers that build in %i min are up within 5 percent of the floor, with no 429",
    async (minutes) => {
      let calls = 0;
      const latency = () => 20 + ((++calls * 7919) % 300);
      const { cloud, clock, provider } = await simulated({ limits: true, buildTime: minutes * MINUTE, latency });
      const notes = [];
      const servers = await createMany(provider({ notify: (note) => notes.push(note) }), 100);

      expect(servers.filter(({ status }) => status === "running")).toHaveLength(100);
      expect(cloud.state.servers).toHaveLength(100);
      expect((clock.now() - EPOCH) / ((100 / 5 - 1 + minutes) * MINUTE)).toBeLessThan(1.05);
      expect(refusalsOf(cloud)).toEqual([]);
      expect(notes[0]).toContain("allows 5 server creations a minute");
    },
  );

  test("creations mixed with other writes draw no 429", async () => {
    const { cloud, provider: open } = await simulated({ limits: true, latency: () => 50 });
    const provider = open();
    const [server] = await createMany(provider, 1, "first");
    const labelling = Array.from({ length: 90 }, (_, i) => provider.lifecycle.label(server, { n: `${i}` }, signal));
    await Promise.all([createMany(provider, 12), ...labelling]);
    expect(writesOf(cloud)).toHaveLength(103);
    expect(refusalsOf(cloud)).toEqual([]);
  });

  test("two processes that share a key both finish", async () => {
    const { cloud, provider } = await simulated({ limits: true, buildTime: 2 * MINUTE, latency: () => 50 });
    await Promise.all([createMany(provider(), 20, "a"), createMany(provider(), 20, "b")]);
    expect(cloud.state.servers).toHaveLength(40);
  });

  test("a list costs one call a page", async () => {
    const { cloud, provider } = await simulated();
    await createMany(provider(), 101);
    cloud.requests.length = 0;
    expect(await provider().servers(signal)).toHaveLength(101);
    expect(cloud.requests).toHaveLength(2);
  });
});

describe("creating", () => {
  test("sends the firewall group, the tag, and user-data with its variables", async () => {
    const { cloud, provider } = await simulated();
    const userData = { text: "#!/bin/sh\necho ${SERVER_IP}\n", variables: { SERVER_IP: "auto" } };
    const server = await provider({ firewallGroup: "agents" }).lifecycle.create(spec("one", { userData }), signal);
    expect(server.ssh).toMatchObject({ user: "agent", privilege: "none", gatewayPort: 18789 });
    expect(writesOf(cloud)[0].body).toMatchObject({
      image: "openclaw-1.0",
      firewall_group: "agents",
      tags: ["creel:acme"],
      user_data: expect.stringContaining(userData.text),
      user_data_variables: userData.variables,
    });
  });

  test("takes root as the default user and privilege", async () => {
    const listed = { id: 1, status: "migrating", ipv4: "192.0.2.1", metadata: { [Label.fleet]: "acme" } };
    const transport = async () => ({ status: 200, headers: {}, text: JSON.stringify({ servers: [listed] }) });
    const servers = await (await simulated()).provider({ transport }).servers(signal);
    expect(servers).toMatchObject([{ status: "busy", ssh: { user: "root", port: 22, privilege: "root" } }]);
  });

  test("finds the server of an attempt that never heard back, and refuses a different one of that name", async () => {
    const { cloud, provider } = await simulated({ buildTime: 2 * MINUTE });
    const lift = cloud.faults.fail({ on: "POST /v1/servers", afterActing: true, times: Infinity });
    await expect(provider().lifecycle.create(spec(), signal)).rejects.toMatchObject({ code: "provider_error" });
    lift();
    const server = await provider().lifecycle.create(spec(), signal);
    const other = provider().lifecycle.create(spec(server.name, { labels: { [Label.bootKey]: "other" } }), signal);
    await expect(other).rejects.toMatchObject({ code: "name_taken" });
    expect(cloud.state.servers).toMatchObject([{ id: server.id }]);
  });

  test("outlasts an outage during the build", async () => {
    const { cloud, clock, provider } = await simulated({ buildTime: 3 * MINUTE });
    const creating = provider().lifecycle.create(spec(), signal);
    await clock.sleep(MINUTE);
    const lift = cloud.faults.html({ times: Infinity });
    await clock.sleep(4 * MINUTE);
    lift();
    expect((await creating).status).toBe("running");
  });

  test("gives back a server that came without its metadata", async () => {
    const { cloud, clock, provider, transport } = await simulated();
    const forgetful = async (request) => {
      const reply = await transport(request);
      for (const server of cloud.state.servers) Object.assign(server, { tags: [], metadata: {} });
      return reply;
    };
    const creating = provider({ transport: forgetful }).lifecycle.create(spec(), signal);
    await expect(creating).rejects.toMatchObject({
      code: "labels_dropped",
      message: expect.stringContaining("deleted it"),
    });
    await clock.sleep(MINUTE);
    expect(cloud.state.servers).toEqual([]);
  });

  test("does not take a public address for a private one", () => {
    expect(toServer({ ipv4: "192.0.2.1", metadata: {} }).privateAddress).toBeUndefined();
  });

  test("reports a failed build and an endless one, and can delete what failed", async () => {
    const { cloud, provider: open } = await simulated();
    const provider = open();
    cloud.faults.failBuild();
    await expect(provider.lifecycle.create(spec(), signal)).rejects.toMatchObject({ code: "server_failed" });
    await provider.lifecycle.delete((await provider.servers(signal))[0], signal);
    expect(cloud.state.servers).toEqual([]);

    cloud.faults.slowBuild(60 * MINUTE);
    await expect(provider.lifecycle.create(spec(), signal)).rejects.toMatchObject({ code: "provider_timeout" });
  });
});

test("a failed snapshot is an error, not a snapshot", async () => {
  const { cloud, provider } = await simulated();
  const [server] = await createMany(provider(), 1);
  cloud.faults.failSnapshot();
  const taking = provider().snapshots.create(server, { name: "nightly", labels: {} }, signal);
  await expect(taking).rejects.toMatchObject({ code: "snapshot_failed" });
});

test("operations that collide on one server take turns", async () => {
  const { provider } = await simulated({ buildTime: 2 * MINUTE });
  const [server] = await createMany(provider(), 1);
  const both = [provider().power.reboot(server, signal), provider().lifecycle.resize(server, "vps-4c-8gb", signal)];
  expect((await Promise.all(both))[1]).toMatchObject({ status: "running", plan: "vps-4c-8gb" });
});

test.each([
  ["still shows the old state", (text) => text.replace("rebooting", "running")],
  ["leaves the server out", () => '{"servers": []}'],
])("a reboot is seen through although the list %s", async (_, distort) => {
  const { cloud, provider, transport } = await simulated({ buildTime: 2 * MINUTE });
  const [server] = await createMany(provider(), 1);
  const lagging = async (request) => {
    const reply = await transport(request);
    return request.url.pathname === "/v1/servers" ? { ...reply, text: distort(reply.text) } : reply;
  };
  await provider({ transport: lagging }).power.reboot(server, signal);
  expect(cloud.state.servers[0].phase.status).toBe("running");
});

describe("ownership", () => {
  test("rests on the label: a server that lost it is neither listed nor touched", async () => {
    const { cloud, provider: open } = await simulated();
    const [server] = await createMany(open(), 1);
    await open().balancers.add("pool", server, signal);
    cloud.state.servers[0].metadata = {};
    cloud.requests.length = 0;

    const { servers, lifecycle, power, snapshots, balancers } = open();
    const foreign = { ...server, labels: {} };
    expect(await servers(signal)).toEqual([]);
    expect((await balancers.get("pool", signal)).members).toEqual([]);
    const attempts = await Promise.allSettled([
      lifecycle.delete(server, signal),
      lifecycle.resize(server, "vps-4c-8gb", signal),
      power.stop(server, signal),
      snapshots.create(server, { name: "x", labels: {} }, signal),
      lifecycle.label(foreign, { a: "b" }, signal),
      balancers.remove("pool", foreign, signal),
      snapshots.delete(foreign, signal),
    ]);
    expect(attempts.map(({ reason }) => reason?.code)).toEqual(Array(7).fill("not_ours"));
    expect(writesOf(cloud)).toEqual([]);
  });

  test("in a newer format is refused", async () => {
    const { cloud, provider } = await simulated();
    await createMany(provider(), 1);
    cloud.state.servers[0].metadata[Label.format] = "2";
    await expect(provider().servers(signal)).rejects.toMatchObject({ code: "newer_format" });
  });
});

describe("diagnose", () => {
  const answer = (status, text) => ({ transport: async () => ({ status, headers: {}, text }) });

  test.each([
    ["a v2 key", { key: "rpk_published" }],
    ["a missing route", answer(404, '{"error_message": "no route"}')],
    ["a web page", answer(404, "<html></html>")],
    ["an unknown key", { key: "rsk_unknown" }],
  ])("points to the v2 route for %s", async (_, options) => {
    const findings = await (await simulated()).provider(options).diagnose(signal);
    expect(findings).toMatchObject([{ level: "error", hint: expect.stringContaining("type: ssh") }]);
  });

  test("blames only the secret when that is wrong", async () => {
    const findings = await (await simulated()).provider({ secret: "not-the-one" }).diagnose(signal);
    expect(findings).toMatchObject([{ level: "error", hint: "Check RAKSMART_API_SECRET." }]);
  });
});

test("the catalog holds the configured prices, and reads memory from a plan's name", async () => {
  const prices = { currency: "EUR", plans: { "vps-2c-4gb": 12 }, snapshot: 1, loadBalancer: 5 };
  const { provider } = await simulated();
  const { server, snapshot, loadBalancer, memoryGb } = await provider({ prices }).catalog(signal);
  expect([server("vps-2c-4gb"), snapshot(40), loadBalancer("tokyo")]).toEqual([12, 1, 5]);
  expect([memoryGb("vps-4c-16gb"), memoryGb("large")]).toEqual([16, undefined]);
  expect((await provider().catalog(signal)).snapshot(40)).toBeUndefined();
});
