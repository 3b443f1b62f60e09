import { describe, expect, test } from "vitest";
import { parseFleet } from "../../src/config/load.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { stopServer } from "../../src/operations/servers.ts";
import { createSnapshot } from "../../src/operations/snapshots.ts";
import { plan, up } from "../../src/operations/up.ts";
import { cutOff } from "../../src/providers/http/transport.ts";
import { MINUTE, SECOND } from "../../src/support/clock.ts";
import { OTHER_WAY } from "../support/digitalocean/account.ts";
import { DigitalOceanEmulator, validating } from "../support/digitalocean/emulator.ts";
import { preparedDigitalOcean, serverSpec, signal } from "../support/digitalocean/simulated.ts";
import { digitalOceanFleet } from "../support/sim/emulated-fleet.ts";
import { failureOf, restore, sleep, wake } from "../support/sim/fleets.ts";

const ACTIONS = "POST /droplets/{id}/actions";
const snapshotsIn = ({ images }) => images.filter(({ type }) => type === "snapshot");

test.skipIf(!validating)("the emulator objects to what the OpenAPI document does not allow", async () => {
  const emulator = new DigitalOceanEmulator();
  const headers = { authorization: `Bearer ${emulator.token}` };
  const body = JSON.stringify({ name: "no spaces", size: "none", image: 1, labels: {} });
  await emulator.handle({ method: "POST", url: "http://127.0.0.1/v2/droplets?sort=id", headers, body });
  emulator.account.status = "unheard of";
  await emulator.handle({ method: "GET", url: "http://127.0.0.1/v2/account", headers });
  const { message } = await failureOf(emulator[Symbol.asyncDispose]());
  for (const part of ["query sort", "request/name must match", "request.labels is not", "reply/account/status"])
    expect(message).toContain(part);
});

describe.each([
  ["", {}],
  [", with every unknown the other way", OTHER_WAY],
])("droplets%s", (_, quirks) => {
  test.each(["lost-request", "lost-reply", "late-timeout"])(
    "are bought once after a %s, as are snapshots",
    async (fault) => {
      const { emulator, account, create, snapshot } = await preparedDigitalOcean({ quirks });
      emulator.fail("POST /droplets", fault);
      emulator.fail(ACTIONS, fault);
      await snapshot(await create());
      expect([account.droplets.length, snapshotsIn(account).length]).toEqual([1, 1]);
    },
  );

  test("lose the second one when an order that seemed lost arrives late", async () => {
    const { emulator, account, clock, open, accepted } = await preparedDigitalOcean({ quirks });
    let delayed = false;
    const transport = async (request) => {
      if (request.method !== "POST" || delayed) return emulator.transport(request);
      delayed = true;
      clock.sleep(64 * SECOND).then(() => emulator.transport(request));
      throw cutOff("POST /droplets", "timed out");
    };
    const server = await open("acme", { transport }).lifecycle.create(serverSpec(1), signal);
    expect(account.droplets).toHaveLength(1);
    expect(accepted("POST /droplets").length).toBe(quirks.listLag ? 2 : 1);
    expect(await open().servers(signal)).toEqual([server]);
  });

  test("leave nothing when a build or a snapshot fails", async () => {
    const { emulator, account, create, snapshot } = await preparedDigitalOcean({ quirks });
    emulator.fail("POST /droplets", "failed-action");
    await expect(create()).rejects.toMatchObject({ code: "action_failed" });
    expect(account.droplets).toEqual([]);
    const server = await create();
    emulator.fail(ACTIONS, "failed-action");
    await expect(snapshot(server)).rejects.toMatchObject({ code: "snapshot_failed" });
    expect(snapshotsIn(account)).toEqual([]);
  });

  test("are resized without growing the disk, and do not stay off if the plan is sold out", async () => {
    const { account, create, provider } = await preparedDigitalOcean({ quirks });
    const server = await provider.lifecycle.resize(await create(), "s-4vcpu-8gb", signal);
    expect(account.droplets[0]).toMatchObject({ disk: 80, size: { disk: 160 } });
    account.soldOut.add("s-2vcpu-4gb@fra1");
    await expect(provider.lifecycle.resize(server, "s-2vcpu-4gb", signal)).rejects.toMatchObject({
      code: "no_capacity",
    });
    await expect(provider.lifecycle.resize(server, "s-1vcpu-1gb", signal)).rejects.toMatchObject({
      code: "invalid_plan",
    });
    expect(account.droplets[0].status).toBe("active");
  });

  test("can be signed in to after a restore of an earlier droplet's snapshot", async () => {
    const { sim, run } = await digitalOceanFleet({}, quirks);
    await run(up);
    sim.machine("web-1").hear("before");
    await run((op, consent) => createSnapshot(op, consent, "web-1", "good"));
    sim.machine("web-1").hear("after");
    for (const command of [sleep("web-1", "hibernate"), wake("web-1"), restore("web-1", "good")]) await run(command);
    expect(sim.machine("web-1").messages).toEqual(["before"]);
    expect((await run(plan)).changes).toEqual([]);
  });

  test("wait for a running turn after they leave a load balancer, unless that has cut it", async () => {
    const web = { instances: 1, loadBalancer: { name: "front", allowPlainHttp: true } };
    const { sim, run } = await digitalOceanFleet({ pools: { web }, deploy: { drainTimeout: "20m" } }, quirks);
    await run(up);
    const turnEnds = sim.clock.now() + 10 * MINUTE;
    sim.machine("web-1").busyUntil = turnEnds;
    sim.tree.config = { restart: true };
    await run(deploy);
    expect(sim.machine("web-1").process.startedAt >= turnEnds).toBe(!quirks.cutsConnections);
  });
});

test("a droplet serves while its snapshot is taken, and is busy during any other action", async () => {
  const { account, create, open } = await preparedDigitalOcean();
  await create();
  for (const [type, status] of Object.entries({ snapshot: "running", rebuild: "busy" })) {
    account.act(type, account.droplets[0], () => {});
    const [server] = await open().servers(signal);
    expect(server.status).toBe(status);
    await open().settled(server, signal);
  }
});

test("a sleeper wakes in its snapshot's region if it can, and otherwise the snapshot is copied", async () => {
  const { sim, run, account, accepted } = await digitalOceanFleet({ pools: { web: { region: ["fra1", "ams3"] } } });
  const cycle = async (soldOut) => {
    await run(sleep("web-1", "hibernate"));
    account.soldOut = new Set(soldOut.map((region) => `s-2vcpu-4gb@${region}`));
    await run(wake("web-1"));
    return [account.droplets[0].region.slug, accepted("POST /images/{id}/actions").length];
  };
  await run(up);
  sim.machine("web-1").hear("remember me");
  expect(await cycle(["fra1"])).toEqual(["ams3", 1]);
  expect(await cycle([])).toEqual(["ams3", 1]);
  expect(sim.machine("web-1").messages).toEqual(["remember me"]);
});

test("plan and up refuse what the droplet limit does not allow, before anything is bought", async () => {
  const web = { instances: 3, loadBalancer: { name: "front", allowPlainHttp: true } };
  const { sim, run, account, writes } = await digitalOceanFleet({ pools: { web } });
  account.dropletLimit = 3;
  const stranger = sim.cloud.open({ fleet: "other", clock: sim.clock });
  await stranger.shared.ensure({ ...serverSpec(1), sshRanges: [], regions: [], balancers: [] }, signal);
  await stranger.lifecycle.create(serverSpec(1, {}, "other"), signal);
  const before = writes().length;
  for (const command of [plan, up]) {
    const message = "The DigitalOcean account may have 3 droplets and has 1, and this needs 3 more.";
    expect(await failureOf(run(command))).toMatchObject({ code: "quota_exceeded", message });
  }
  expect(writes()).toHaveLength(before);
  sim.settings.pools.web.instances = 2;
  await run(up);
  expect(account.droplets).toHaveLength(3);
});

test("plan gives the price, and says that a powered-off droplet is billed", async () => {
  const { run } = await digitalOceanFleet({ pools: { web: { idle: { after: "1h", action: "stop" } } } });
  const { cost, warnings } = await run(plan);
  expect(cost.after).toMatchObject({ monthly: 24, currency: "USD" });
  expect(warnings.join()).toContain("digitalocean bills a stopped server in full");

  const byHand = await digitalOceanFleet({});
  await byHand.run(up);
  await byHand.run((op, consent) => stopServer(op, consent, "web-1"));
  expect((await byHand.run(plan)).warnings).toEqual([
    "digitalocean bills a stopped server in full, as it does for acme-web-1.",
  ]);
});

test("a sleeper does not hide the droplets that its pool is to get from the limit", async () => {
  const { sim, run, account } = await digitalOceanFleet({ pools: { web: { instances: 1 } } });
  await run(up);
  await run(sleep("web-1"));
  [account.dropletLimit, sim.settings.pools.web.instances] = [3, 4];
  expect(await failureOf(run(plan))).toMatchObject({ code: "quota_exceeded" });
});

test("a lost reply is recognised among hundreds of actions that are listed oldest first", async () => {
  const { emulator, account, create, snapshot } = await preparedDigitalOcean({ quirks: { oldestActionFirst: true } });
  const server = await create();
  for (let n = 0; n < 250; n++) account.actions.push({ ...account.actions[0], id: account.nextId() });
  emulator.fail(ACTIONS, "lost-reply");
  await snapshot(server);
  expect(account.actions.filter(({ type }) => type === "snapshot")).toHaveLength(1);
});

test("doctor says when the fleet can outgrow the droplet limit, and when the account is locked", async () => {
  const { account, open } = await preparedDigitalOcean();
  Object.assign(account, { dropletLimit: 3, status: "locked" });
  const { pools } = parseFleet(
    { name: "acme", pools: { web: { autoscale: { min: 1, max: 4 } } } },
    { dir: "/simulated" },
  );
  expect(await open("acme", { pools }).diagnose(signal)).toMatchObject([
    { level: "ok" },
    { level: "error", message: expect.stringContaining("locked") },
    { level: "warning", message: "The fleet can need 4 droplets, and the account's limit of 3 leaves it 3." },
  ]);
});

test("fifty droplets are bought within the rate limits, and listed in one call", async () => {
  const { emulator, account, create, open } = await preparedDigitalOcean();
  account.dropletLimit = 50;
  await Promise.all(Array.from({ length: 50 }, (_, n) => create(n)));
  expect(emulator.calls.filter(({ status }) => status === 429)).toEqual([]);
  expect(emulator.calls.length).toBeLessThan(500);
  const before = emulator.calls.length;
  expect(await open().servers(signal)).toHaveLength(50);
  expect(emulator.calls).toHaveLength(before + 1);
});

describe("a refusal", () => {
  test.each([
    [
      "rebuild",
      "droplet:update and droplet:admin",
      ({ provider }, server, taken) => provider.snapshots.restore(server, taken, {}, signal),
    ],
    ["snapshot", "droplet:update and image:create", ({ snapshot }, server) => snapshot(server)],
    ["POST /tags", "tag:create", ({ provider }, server) => provider.lifecycle.label(server, { a: "b" }, signal)],
    ["GET /account/keys/{id}", "ssh_key:read", ({ create }) => create(2)],
    ["GET /tags/{id}", "tag:read", ({ create }) => create(2)],
    ["GET /account", "account:read", ({ provider }) => provider.lifecycle.assertRoom(1, signal)],
  ])("of %s names the scope %s", async (what, scope, work) => {
    const cloud = await preparedDigitalOcean();
    const server = await cloud.create();
    const taken = await cloud.snapshot(server);
    cloud.emulator.forbids = (route, body) => [route, body?.type].includes(what);
    const hint = expect.stringContaining(`needs ${scope}.`);
    await expect(work(cloud, server, taken)).rejects.toMatchObject({ code: "forbidden", hint });
  });

  test.each([
    [422, "creating this/these droplet(s) will exceed your droplet limit", "quota_exceeded"],
    [422, "Region is not available", "no_capacity"],
    [401, "Unable to authenticate you.", "unauthorized"],
    [422, "something new", "provider_refused"],
  ])("%i %s is %s, and is not repeated", async (status, message, code) => {
    const { emulator, create } = await preparedDigitalOcean();
    emulator.fail("POST /droplets", { status, message });
    await expect(create()).rejects.toMatchObject({ code, message: expect.stringContaining(message.slice(0, -1)) });
    expect(emulator.calls.filter(({ route }) => route === "POST /droplets")).toHaveLength(1);
  });

  test("never shows the token, or a part of it", async () => {
    const { emulator, create } = await preparedDigitalOcean();
    const { token } = emulator;
    for (const quoted of [token, token.slice(0, 16), token.slice(7), token.toUpperCase(), `Bearer%20${token}`]) {
      emulator.fail("POST /droplets", `bad request from ${quoted}`);
      const { message, hint, stack } = await failureOf(create());
      expect([message, hint, stack].join().toLowerCase()).not.toContain(token.slice(7, 15));
    }
  });

  test("from a proxy does not make a droplet count as gone", async () => {
    const { open, create } = await preparedDigitalOcean();
    const transport = async () => ({ status: 404, headers: {}, text: "<html><title>Not Found</title></html>" });
    await expect(open("acme", { transport }).lifecycle.read(await create(), signal)).rejects.toThrow("an HTML page");
  });
});

test("provider.url must end in /v2", () => {
  const fleet = (url) =>
    parseFleet({ name: "acme", provider: { type: "digitalocean", url }, pools: { web: {} } }, { dir: "/simulated" });
  expect(() => fleet("https://api.example.com")).toThrow("under /v2");
  expect(fleet("https://api.example.com/v2").provider.url).toBe("https://api.example.com/v2");
});
