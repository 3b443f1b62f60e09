import { inspect } from "node:util";
import { describe, expect, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { Label } from "../../src/model/labels.ts";
import { MINUTE, SECOND } from "../../src/support/clock.ts";
import {
  loginKey,
  preparedHetzner,
  serverSpec,
  sharedSpec,
  signal,
  simulatedHetzner,
} from "../support/hetzner/simulated.ts";
import { noMachines } from "../support/machines.ts";

const action = (verb) => `POST /servers/{id}/actions/${verb}`;
const nightly = { name: "nightly", labels: {} };
const first = { loginKey, bootKey: generateKeyPair() };
const upTo = (n) => Array.from({ length: n }, (_, index) => index + 1);

describe("creating a server", () => {
  test("puts it behind the firewall before it first starts, with the boot key and no password", async () => {
    const events = [];
    const record = (name) => async (id, detail) => void events.push([name, detail ?? id]);
    const machines = { ...noMachines, create: record("create"), firewall: record("firewall"), start: record("start") };
    const server = await (await preparedHetzner({ machines })).create();
    const userData = expect.stringContaining(serverSpec(1).bootKey.publicKey);
    expect(events).toMatchObject([
      ["create", { source: { image: "debian-13" }, sshKeys: [loginKey], userData }],
      ["firewall", [{ protocol: "tcp", port: "22", sources: ["192.0.2.0/24"] }]],
      ["start", Number(server.id)],
    ]);
  });

  test("is refused while there is no firewall", async () => {
    const { create, writes } = simulatedHetzner();
    await expect(create()).rejects.toMatchObject({ hint: expect.stringContaining("creel up") });
    expect(writes()).toEqual([]);
  });

  test("takes the image for the plan's architecture, and the next default when one is withdrawn", async () => {
    const { create, project } = await preparedHetzner();
    project.images = project.images.filter(({ name }) => name !== "debian-13");
    await create(1, { plan: "cax11" });
    expect(project.servers[0].image).toMatchObject({ name: "debian-12", architecture: "arm" });
  });

  test.for([
    [{ plan: "cx22" }, "unknown_plan", "cx23"],
    [{ region: "tokyo" }, "unknown_region", "fsn1"],
    [{ source: { image: "openclaw-1.0" } }, "unknown_image", "ubuntu-24.04"],
    [{ region: "ash" }, "no_capacity", "ccx13"],
  ])("with %j fails as %s and offers %s", async ([changes, code, choice]) => {
    const { create, project } = await preparedHetzner();
    await expect(create(1, changes)).rejects.toMatchObject({ code, hint: expect.stringContaining(choice) });
    expect(project.servers).toEqual([]);
  });

  test("does not mistake the account's quota for a lack of capacity", async () => {
    const { create } = await preparedHetzner({ quirks: { serverQuota: 0 } });
    await expect(create()).rejects.toMatchObject({ code: "quota_exceeded" });
  });

  test.for([true, false])("leaves nothing after a failed build (Hetzner keeps the server: %s)", async (keeps) => {
    const quirks = { failedCreateLeavesServer: keeps, autoDeleteAddresses: false };
    const { create, emulator, project } = await preparedHetzner({ quirks });
    emulator.fail("POST /servers", "failed-action");
    await expect(create()).rejects.toMatchObject({ code: "action_failed" });
    expect([project.servers, project.primary_ips]).toEqual([[], []]);
  });

  test("adopts the server of a process that was killed halfway", async () => {
    const { provider, open, clock, project } = await preparedHetzner();
    const kill = new AbortController();
    clock.sleep(10 * SECOND).then(() => kill.abort(new Error("killed")));
    await expect(open().lifecycle.create(serverSpec(1), kill.signal)).rejects.toThrow("killed");
    const [{ id }] = project.servers;
    expect(await provider.lifecycle.create(serverSpec(1), signal)).toMatchObject({ id: String(id), status: "running" });
  });
});

describe("the rate limit", () => {
  const slow = { durations: { default: 20 * SECOND, create_server: 5 * MINUTE } };

  test.for([3600, 40])("is never hit by fifty slow creations that start with %i calls left", async (remaining) => {
    const { create, emulator, provider, project } = simulatedHetzner({ quirks: slow });
    emulator.remaining = remaining;
    await provider.shared.ensure(sharedSpec(), signal);
    const servers = await Promise.all(upTo(50).map((n) => create(n)));
    expect(servers.filter(({ status }) => status === "running")).toHaveLength(50);
    expect(project.servers).toHaveLength(50);
    expect(emulator.calls.filter(({ status }) => status === 429)).toEqual([]);
    expect(emulator.calls.length).toBeLessThan(500);
  });

  test("is spared by listing a page of fifty at a time", async () => {
    const { create, emulator, open } = await preparedHetzner();
    await Promise.all(upTo(51).map((n) => create(n)));
    emulator.calls.length = 0;
    expect(await open().servers(signal)).toHaveLength(51);
    expect(emulator.calls).toHaveLength(2);
  });

  test("is reported without the part of the token that Hetzner quotes", async () => {
    const { emulator, provider } = simulatedHetzner();
    emulator.fail("GET /servers", "rate_limit_exceeded", 100);
    const error = await provider.servers(signal).catch((error) => error);
    expect(error.code).toBe("rate_limited");
    expect(inspect(error)).not.toContain(emulator.token.slice(0, 8));
  });
});

describe.for(["lost-reply", "lost-request", "late-timeout", "unavailable", "locked", "conflict"])(
  "after %s",
  (fault) => {
    const operations = {
      "POST /servers": ({ create }) => create(2),
      [action("create_image")]: ({ provider }, server) => provider.snapshots.create(server, nightly, signal),
      [action("shutdown")]: ({ provider }, server) => provider.power.stop(server, signal),
      [action("poweron")]: ({ provider }, server) => provider.power.reboot(server, signal),
      [action("change_type")]: ({ provider }, server) => provider.lifecycle.resize(server, "cx33", signal),
      [action("rebuild")]: async ({ provider }, server) =>
        provider.snapshots.restore(server, await provider.snapshots.create(server, nightly, signal), first, signal),
      "DELETE /servers/{id}": ({ provider }, server) => provider.lifecycle.delete(server, signal),
    };

    test.for(Object.keys(operations))("%s takes effect exactly once", async (route) => {
      const cloud = await preparedHetzner({ quirks: { listLag: 20 * SECOND } });
      const server = await cloud.create();
      cloud.emulator.calls.length = 0;
      cloud.emulator.fail(route, fault);
      await operations[route](cloud, server);
      expect(cloud.accepted(route)).toHaveLength(1);
    });
  },
);

describe("snapshots", () => {
  test("a quick one is not taken twice while a lagging list hides it", async () => {
    const quirks = { listLag: 30 * SECOND, durations: { default: 2 * SECOND, create_image: 2 * SECOND } };
    const { create, emulator, provider, project } = await preparedHetzner({ quirks });
    const server = await create();
    emulator.fail(action("create_image"), "lost-reply");
    const taken = await provider.snapshots.create(server, nightly, signal);
    expect(project.images.filter(({ type }) => type === "snapshot")).toMatchObject([{ id: Number(taken.id) }]);
  });

  test.for([true, false])(
    "a failed one is reported and removed (its action is forgotten: %s)",
    async (forgetsActions) => {
      const { create, emulator, provider } = await preparedHetzner({ quirks: { forgetsActions } });
      const server = await create();
      emulator.fail(action("create_image"), "failed-action");
      await expect(provider.snapshots.create(server, nightly, signal)).rejects.toThrow("acme-web-1");
      expect(await provider.snapshots.list(signal)).toEqual([]);
    },
  );

  test.for([true, false])("a failed restore is reported (its action is forgotten: %s)", async (forgetsActions) => {
    const { create, emulator, provider } = await preparedHetzner({ quirks: { forgetsActions } });
    const server = await create();
    const taken = await provider.snapshots.create(server, nightly, signal);
    emulator.fail(action("rebuild"), "failed-action");
    await expect(provider.snapshots.restore(server, taken, first, signal)).rejects.toThrow("acme-web-1");
  });

  test("a restore brings the new boot key, and is refused if the disk is too small", async () => {
    const { create, provider, project } = await preparedHetzner();
    const [small, large] = await Promise.all([create(1), create(2, { plan: "cx33" })]);
    const taken = await provider.snapshots.create(large, nightly, signal);
    await provider.snapshots.restore(large, taken, first, signal);
    expect(project.seeds.get(Number(large.id)).userData).toContain(first.bootKey.publicKey);
    const refused = { code: "snapshot_does_not_fit", exitCode: 2 };
    await expect(provider.snapshots.restore(small, taken, first, signal)).rejects.toMatchObject(refused);
    await expect(provider.snapshots.assertFits(small, taken, signal)).rejects.toMatchObject(refused);
    await provider.snapshots.assertFits(large, taken, signal);
  });
});

describe("changing a server", () => {
  test("concurrent writes take turns and lose no label", async () => {
    const { create, provider, emulator, project } = await preparedHetzner();
    const server = await create();
    await Promise.all([
      provider.snapshots.create(server, nightly, signal),
      provider.power.reboot(server, signal),
      ...upTo(5).map((n) => provider.lifecycle.label(server, { [`key${n}`]: "set" }, signal)),
    ]);
    expect(Object.values(project.servers[0].labels).filter((value) => value === "set")).toHaveLength(5);
    expect(emulator.calls.filter(({ status }) => status >= 400)).toEqual([]);
  });

  test("waits out another process's action", async () => {
    const { create, provider, open, clock } = await preparedHetzner();
    const server = await create();
    const other = open().snapshots.create(server, nightly, signal);
    await clock.sleep(SECOND);
    expect(await provider.power.stop(server, signal)).toMatchObject({ status: "stopped" });
    expect(await other).toMatchObject({ status: "available" });
  });

  test.for([false, true])("cuts the power only after the drain time (the guest hangs: %s)", async (hangs) => {
    const { create, provider, accepted, notices } = await preparedHetzner({ quirks: { guestIgnoresShutdown: hangs } });
    await provider.power.stop(await create(), signal);
    const waits = accepted(action("poweroff")).map(({ at }) => at - accepted(action("shutdown"))[0].at);
    expect(waits.map((wait) => wait > 330 * SECOND)).toEqual(hangs ? [true] : []);
    expect(notices).toHaveLength(waits.length);
  });

  test.for(["cpx12", "cax11"])("refuses to resize to %s without stopping it", async (plan) => {
    const { create, provider, accepted } = await preparedHetzner();
    await expect(provider.lifecycle.resize(await create(), plan, signal)).rejects.toMatchObject({
      code: "invalid_plan",
    });
    expect(accepted(action("shutdown"))).toEqual([]);
  });

  test.for([false, true])("a resize grows the disk only if asked to (%s)", async (growDisk) => {
    const { create, provider, project } = await preparedHetzner();
    const server = await create();
    const before = project.servers[0].primary_disk_size;
    await provider.lifecycle.resize(server, "cx33", signal, { growDisk });
    expect(project.servers[0].primary_disk_size > before).toBe(growDisk);
  });

  test("starts it again when the new plan is sold out", async () => {
    const { create, provider, project } = await preparedHetzner();
    project.soldOut.add("cx33@fsn1");
    await expect(provider.lifecycle.resize(await create(), "cx33", signal)).rejects.toMatchObject({
      code: "no_capacity",
    });
    expect(project.servers).toMatchObject([{ status: "running", server_type: { name: "cx23" } }]);
  });

  test("respects protection, which shares its status with a passing lock", async () => {
    const { create, provider, project } = await preparedHetzner();
    const server = await create();
    project.servers[0].protection.delete = true;
    await expect(provider.lifecycle.delete(server, signal)).rejects.toMatchObject({ code: "protected" });
  });
});

describe("what is not ours", () => {
  test("is never adopted, changed or deleted, even when asked for by id", async () => {
    const { provider, create, open, emulator, writes } = await preparedHetzner();
    const own = await create(2);
    const other = open("rival");
    await other.shared.ensure(sharedSpec(), signal);
    const server = await other.lifecycle.create(serverSpec(1, { name: "acme-web-1" }, "rival"), signal);
    const snapshot = await other.snapshots.create(server, nightly, signal);
    emulator.calls.length = 0;

    await expect(create()).rejects.toMatchObject({
      code: "name_taken",
      message: expect.stringContaining("acme-web-1"),
    });
    for (const attempt of [
      () => provider.power.stop(server, signal),
      () => provider.lifecycle.label(server, { a: "b" }, signal),
      () => provider.lifecycle.resize(server, "cx33", signal),
      () => provider.snapshots.create(server, nightly, signal),
      () => provider.snapshots.restore(own, snapshot, first, signal),
    ]) {
      await expect(attempt()).rejects.toMatchObject({ code: "not_found" });
    }
    await provider.lifecycle.delete(server, signal);
    await provider.snapshots.delete(snapshot, signal);
    expect(writes()).toMatchObject([{ route: "POST /servers", status: 409 }]);
  });

  test("includes a server that a later Creel labelled", async () => {
    const { create, open, project } = await preparedHetzner();
    await create();
    project.servers[0].labels[Label.format] = "2";
    await expect(open().servers(signal)).rejects.toMatchObject({ code: "newer_format" });
  });
});

test("the catalog has prices with VAT by region, and counts the IPv4 address", async () => {
  const catalog = await simulatedHetzner().provider.catalog(signal);
  expect(catalog.currency).toBe("EUR");
  expect(catalog.server("ccx13", "fsn1")).toBeCloseTo(16.5 * 1.19);
  expect(catalog.server("ccx13", "ash")).toBeCloseTo(17.5 * 1.19);
  expect(catalog.server("cx23", "ash")).toBeUndefined();
  expect(catalog.snapshot(10)).toBeCloseTo(0.2 * 1.19);
  expect(catalog.snapshot(undefined)).toBeUndefined();
  expect(catalog.loadBalancer("fsn1")).toBeCloseTo(6 * 1.19);
  expect(catalog.memoryGb("cpx12")).toBe(1);
});

test("a wrong or read-only token is explained", async () => {
  const { open, emulator, provider } = simulatedHetzner();
  const hint = expect.stringContaining("HCLOUD_TOKEN");
  expect(await open("acme", "not-the-token").diagnose(signal)).toMatchObject([{ level: "error", hint }]);
  emulator.readOnly = true;
  await expect(provider.shared.ensure(sharedSpec(), signal)).rejects.toMatchObject({ code: "forbidden", hint });
});
