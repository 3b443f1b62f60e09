import { describe, expect, onTestFinished, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { Label } from "../../src/model/labels.ts";
import { ownership } from "../../src/providers/labels.ts";
import type { Provider, Server, ServerSpec } from "../../src/providers/provider.ts";

/** A new, empty cloud for one test. It cleans up after itself with `onTestFinished`. */
export interface Harness {
  /** Another process's view of the same cloud. Without a lifecycle, fleet "acme" must already have a running server. */
  provider(fleet: string): Provider | Promise<Provider>;
  /** A plan that a server of the default plan can be resized to. */
  otherPlan?: string;
  /** The public key that servers accept, if the harness needs to log in. */
  loginKey?: string;
  /** A load balancer's name. Where the provider has `shared`, the suite creates it. */
  balancer?: string;
  /** Whether the provider cannot see a member's health. */
  hidesHealth?: boolean;
  /** Makes the server pass the load balancer's health check, if it would not by itself. */
  serve?(server: Server): Promise<void>;
  /** Lets the next creation of this kind take effect, and drops its reply. */
  loseReply?(kind: "server" | "snapshot"): void;
  /** Refuses the next server for want of capacity. */
  refuseCapacity?(): void;
}

const { signal } = new AbortController();
const ids = (items) => items.map(({ id }) => id).sort();

/** What the layers above rely on from every provider. A test is skipped where a capability or a hook is absent. */
export function providerContract(name: string, open: () => Harness | Promise<Harness>) {
  async function setUp(context, ...needs: string[]) {
    const harness = await open();
    const loginKey = harness.loginKey ?? generateKeyPair().publicKey;

    async function join(fleet) {
      const provider = await harness.provider(fleet);
      onTestFinished(() => provider[Symbol.asyncDispose]());
      const spec = (suffix, changes = {}): ServerSpec => ({
        name: `${fleet}-web-${suffix}`,
        ...provider.lifecycle.defaults,
        source: { image: undefined },
        labels: { ...ownership(fleet), [Label.pool]: "web", [Label.instance]: `${fleet}-web-${suffix}` },
        loginKey,
        bootKey: generateKeyPair(),
        userData: undefined,
        ...changes,
      });
      async function prepare() {
        const region = provider.lifecycle?.defaults.region;
        const balancer = { name: harness.balancer, region, allowPlainHttp: true, trustedProxies: [] };
        const balancers = needs.includes("balancer") ? [{ ...balancer, certificate: undefined }] : [];
        await provider.shared?.ensure({ loginKey, sshRanges: ["0.0.0.0/0"], regions: [region], balancers }, signal);
      }
      const create = (suffix = 1, changes = {}) => provider.lifecycle.create(spec(suffix, changes), signal);
      const anyServer = async () => (provider.lifecycle ? create() : (await provider.servers(signal))[0]);
      const snapshot = (server, name = "nightly") =>
        provider.snapshots.create(server, { name, labels: { ...ownership(fleet), [Label.kind]: "manual" } }, signal);
      await prepare();
      return { provider, spec, create, anyServer, snapshot };
    }

    const fleet = await join("acme");
    const missing = needs.find((need) => !fleet.provider[need] && !harness[need]);
    if (missing) context.skip(`no ${missing}`);
    return { ...fleet, harness, join, loginKey };
  }

  describe(`${name} keeps the provider contract`, () => {
    test("diagnoses a working account without errors", async (context) => {
      const { provider } = await setUp(context);
      const findings = await provider.diagnose(signal);
      expect(findings.filter(({ level }) => level === "error")).toEqual([]);
    });

    test("calls an unknown plan's price unknown, not free", async (context) => {
      const { provider } = await setUp(context);
      const catalog = await provider.catalog(signal);
      expect(catalog.currency).not.toBe("");
      expect(catalog.server("no-such-plan", "nowhere")).toBeUndefined();
      expect(catalog.server("constructor", "nowhere")).toBeUndefined();
    });

    test("lists a settled server with its ownership and a way in", async (context) => {
      const { provider, anyServer } = await setUp(context);
      const server = await anyServer();
      expect(server).toMatchObject({ status: "running", labels: { [Label.fleet]: "acme" } });
      expect(server.ssh?.address).toBeTruthy();
      expect(ids(await provider.servers(signal))).toContain(server.id);
      expect(await provider.settled(server, signal)).toMatchObject({ id: server.id, status: "running" });
    });

    test("creates servers as specified, and another process finds them", async (context) => {
      const { provider, create, spec, join } = await setUp(context, "lifecycle");
      expect(await provider.servers(signal)).toEqual([]);
      const made = await Promise.all([create(1), create(2)]);
      const { name, plan, region, labels } = spec(1);
      expect(made[0]).toMatchObject({ name, plan, region, labels, status: "running" });
      expect(ids(await provider.servers(signal))).toEqual(ids(made));
      expect(ids(await (await join("acme")).provider.servers(signal))).toEqual(ids(made));
    });

    test("shows one fleet nothing of another", async (context) => {
      const { create, snapshot, provider, join } = await setUp(context, "lifecycle");
      const server = await create();
      if (provider.snapshots) await snapshot(server);
      const other = (await join("acme-web")).provider;
      expect(await other.servers(signal)).toEqual([]);
      expect((await other.snapshots?.list(signal)) ?? []).toEqual([]);
    });

    test("leaves exactly one server when the reply to a create is lost", async (context) => {
      const { create, harness, join } = await setUp(context, "lifecycle", "loseReply");
      harness.loseReply("server");
      const server = await create();
      expect(ids(await (await join("acme")).provider.servers(signal))).toEqual([server.id]);
    });

    test("reports a lack of capacity as no_capacity, and leaves nothing", async (context) => {
      const { provider, create, harness } = await setUp(context, "lifecycle", "refuseCapacity");
      harness.refuseCapacity();
      await expect(create()).rejects.toMatchObject({ code: "no_capacity" });
      expect(await provider.servers(signal)).toEqual([]);
    });

    test("creates nothing once the signal has aborted", async (context) => {
      const { provider, spec } = await setUp(context, "lifecycle");
      await expect(provider.lifecycle.create(spec(1), AbortSignal.abort(new Error("stop")))).rejects.toThrow("stop");
      expect(await provider.servers(signal)).toEqual([]);
    });

    test("merges and removes labels, even through an outdated copy of the server", async (context) => {
      const { provider, create } = await setUp(context, "lifecycle");
      const server = await create();
      await provider.servers(signal);
      await provider.lifecycle.label(server, { first: "1", second: "2" }, signal);
      const changed = await provider.lifecycle.label(server, { first: null, third: "3" }, signal);
      expect(changed.labels).toEqual({ ...server.labels, second: "2", third: "3" });
      expect((await provider.servers(signal))[0].labels).toEqual(changed.labels);
    });

    test("resizes a server, and ends with it running even if it was stopped", async (context) => {
      const { provider, create, harness } = await setUp(context, "lifecycle", "otherPlan");
      const server = await create();
      const larger = await provider.lifecycle.resize(server, harness.otherPlan, signal);
      expect(larger).toMatchObject({ id: server.id, plan: harness.otherPlan, status: "running" });
      const stopped = (await provider.power?.stop(larger, signal)) ?? larger;
      const back = await provider.lifecycle.resize(stopped, server.plan, signal);
      expect(back).toMatchObject({ plan: server.plan, status: "running" });
    });

    test("deletes a server, and succeeds when it is already gone", async (context) => {
      const { provider, create } = await setUp(context, "lifecycle");
      const server = await create();
      await provider.lifecycle.delete(server, signal);
      expect(await provider.servers(signal)).toEqual([]);
      await provider.lifecycle.delete(server, signal);
      expect(await provider.settled({ ...server, status: "busy" }, signal)).toBeUndefined();
    });

    test("stops, starts and reboots, and each can be repeated", async (context) => {
      const { provider, anyServer } = await setUp(context, "power");
      let server = await anyServer();
      for (const verb of ["stop", "stop", "start", "start", "reboot"]) {
        server = await provider.power[verb](server, signal);
        const status = verb === "stop" ? "stopped" : "running";
        expect(server.status, verb).toBe(status);
        expect(await provider.servers(signal), verb).toContainEqual(expect.objectContaining({ id: server.id, status }));
      }
    });

    test("keeps a snapshot beyond its server, builds from it and deletes it", async (context) => {
      const { provider, create, snapshot } = await setUp(context, "lifecycle", "snapshots");
      const server = await create();
      const taken = await snapshot(server);
      const labels = { [Label.fleet]: "acme", [Label.kind]: "manual" };
      expect(taken).toMatchObject({ name: "nightly", serverId: server.id, status: "available", labels });
      await provider.lifecycle.delete(server, signal);
      expect(await provider.snapshots.list(signal)).toMatchObject([{ id: taken.id, serverId: server.id }]);
      expect(await create(1, { source: { snapshot: taken } })).toMatchObject({ name: server.name, status: "running" });
      await provider.snapshots.delete(taken, signal);
      await provider.snapshots.delete(taken, signal);
      expect(await provider.snapshots.list(signal)).toEqual([]);
    });

    test("merges changes into a snapshot's labels", async (context) => {
      const { provider, anyServer, snapshot } = await setUp(context, "snapshots");
      const taken = await snapshot(await anyServer());
      await provider.snapshots.label(taken, { [Label.asleep]: "1", [Label.kind]: null }, signal);
      const [{ labels }] = await provider.snapshots.list(signal);
      expect(labels).toEqual({ ...taken.labels, [Label.asleep]: "1", [Label.kind]: undefined });
    });

    test("leaves exactly one snapshot when the reply is lost", async (context) => {
      const { provider, anyServer, snapshot, harness } = await setUp(context, "snapshots", "loseReply");
      const server = await anyServer();
      harness.loseReply("snapshot");
      const taken = await snapshot(server);
      expect(ids(await provider.snapshots.list(signal))).toEqual([taken.id]);
    });

    test("ends a restore with the same server running, even if it was stopped", async (context) => {
      const { provider, anyServer, snapshot, loginKey } = await setUp(context, "snapshots");
      const server = await anyServer();
      const taken = await snapshot(server);
      const stopped = (await provider.power?.stop(server, signal)) ?? server;
      const first = { loginKey, bootKey: generateKeyPair() };
      const restored = await provider.snapshots.restore(stopped, taken, first, signal);
      expect(restored).toMatchObject({ id: server.id, status: "running", labels: server.labels });
    });

    test("adds and removes a load-balancer member, and each can be repeated", async (context) => {
      const { provider, anyServer, harness } = await setUp(context, "balancers", "balancer");
      const server = await anyServer();
      await harness.serve?.(server);
      const members = async () => (await provider.balancers.get(harness.balancer, signal))?.members;
      const healthy = harness.hidesHealth ? undefined : true;
      for (const verb of ["add", "add", "remove", "remove"]) {
        await provider.balancers[verb](harness.balancer, server, signal);
        expect(await members(), verb).toEqual(verb === "add" ? [{ serverId: server.id, healthy }] : []);
      }
    });
  });
}
