import { describe, expect, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { Label } from "../../src/model/labels.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { destroy } from "../../src/operations/destroy.ts";
import { move } from "../../src/operations/move.ts";
import { rollback } from "../../src/operations/rollback.ts";
import { setMembership } from "../../src/operations/servers.ts";
import { plan, up } from "../../src/operations/up.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { serve, until } from "../support/sim/controller.ts";
import { failureOf, running, sleep, snapshotsOf, wake } from "../support/sim/fleets.ts";
import { copiesAtLarge, unrest } from "../support/sim/health.ts";
import { CTRL_C, interruptEverywhere, MISHAPS } from "../support/sim/interrupt.ts";
import { LocalState } from "../support/sim/store.ts";

const NAME = "acme-web-1";
const moveIt = (op, consent) => move(op, consent, "web-1");

async function inWrongRegion(pool = {}) {
  const sim = await running({ instances: 1, region: "tokyo", ...pool });
  sim.settings.pools.web.region = "silicon-valley";
  return sim;
}

/** Runs a move, and kills it once `reached` says so. */
async function killMove(sim, reached) {
  const actor = await sim.actor();
  actor.onStep = () => reached() && actor.kill();
  await failureOf(actor.run(moveIt));
}

const committed = (sim) => sim.cloud.state.servers.some(({ metadata }) => metadata[Label.movedTo]);

test("plan suggests a move, which keeps the memory, token, releases and load balancer, and a final snapshot", async () => {
  const sim = await inWrongRegion();
  sim.tree.skills.greet = "v2";
  await sim.run(deploy);
  const old = sim.machine(NAME);
  const { token } = old;
  expect((await sim.run(plan)).warnings).toEqual([expect.stringContaining(`until \`creel move ${NAME}\``)]);

  await sim.run(moveIt);
  expect(sim.cloud.state.servers).toMatchObject([{ region: "silicon-valley" }]);
  expect(sim.machine(NAME)).toMatchObject({ token, messages: [`hello ${NAME}`], onChannels: true });
  expect(snapshotsOf(sim, "final")).toMatchObject([{ serverId: old.id }]);
  expect(unrest(sim)).toEqual([]);
  expect(await sim.run(plan)).toMatchObject({ changes: [], warnings: [] });

  await sim.run(rollback);
  expect(sim.machine(NAME).skills.greet).toBe("v1");
  await sim.run(moveIt);
  expect(sim.cloud.state.servers).toMatchObject([{ name: NAME }]);
});

test("a release of the first format is not moved, since its launcher archives only a part of an agent", async () => {
  const sim = await inWrongRegion();
  const { disk } = sim.machine(NAME);
  const release = disk.releases[disk.current];
  disk.releases = { [disk.current]: { ...release, manifest: { ...release.manifest, format: 1 } } };
  expect(await failureOf(sim.run(moveIt))).toMatchObject({ code: "release_too_old", exitCode: 2 });
  expect(sim.cloud.state.servers).toMatchObject([{ region: "tokyo" }]);
});

test("the old gateway serves while the new server is built, and the two are never on a channel together", async () => {
  const sim = await inWrongRegion();
  const old = sim.machine(NAME);
  const actor = await sim.actor();
  const said = [`hello ${NAME}`];
  actor.onStep = ({ what }) => {
    const listening = [...sim.machines.values()].filter(({ onChannels }) => onChannels);
    expect(listening.length).toBeLessThan(2);
    if (what === "releases.upload") expect(listening).toEqual([old]);
    if (listening[0]?.hear(`message ${said.length}`)) said.push(`message ${said.length}`);
  };
  await actor.run(moveIt);
  expect(said.length).toBeGreaterThan(10);
  expect(sim.machine(NAME).messages).toEqual(said);
});

test("an instance that a person took out of its load balancer stays out, and can hibernate afterwards", async () => {
  const sim = await inWrongRegion();
  await sim.run((op, consent) => setMembership(op, consent, NAME, false));
  await sim.run(moveIt);
  await sim.run(sleep(NAME, "hibernate"));
  await sim.run(wake(NAME));
  expect(sim.members).toEqual([]);
  expect(sim.machine(NAME).messages).toEqual([`hello ${NAME}`]);
});

test("the plan names a key that the new server will not admit", async () => {
  const sim = await inWrongRegion();
  const { disk } = sim.machine(NAME);
  disk.keys = [...disk.keys, { key: generateKeyPair().publicKey, name: "owner@laptop", managed: false }];
  const refuse = ({ warnings }) => Promise.reject(new Error(warnings.join()));
  await expect(sim.run((op) => move(op, refuse, NAME))).rejects.toThrow("will not admit the SSH key owner@laptop");
});

test("a copy that fails its smoke tests is deleted, and the old server serves again", async () => {
  const sim = await inWrongRegion();
  const old = sim.machine(NAME);
  const actor = await sim.actor();
  actor.onStep = ({ what, machine }) => {
    if (what === "archives.restore") machine.disk.damaged = true;
  };
  expect(await failureOf(actor.run(moveIt))).toMatchObject({ code: "unhealthy" });
  expect([...sim.machines.values()]).toEqual([old]);
  expect(unrest(sim)).toEqual([]);
  expect(old.disk.archives).toEqual({});
});

test("a sleeper, a plan over the budget and a host that Creel did not make are refused before anything is bought", async () => {
  const sim = await inWrongRegion({ plan: "vps-2c-4gb" });
  const servers = structuredClone(sim.cloud.state.servers);
  const fromHost = (op, consent) => move(op, consent, NAME, { from: "root@old" });
  expect(await failureOf(sim.run(fromHost))).toMatchObject({ code: "unsupported" });
  sim.settings.provider = { type: "raksmart", prices: { plans: { "vps-2c-4gb": 10, "vps-4c-8gb": 20 } } };
  sim.settings.budget = { monthly: 15 };
  sim.settings.pools.web.plan = "vps-4c-8gb";
  expect(await failureOf(sim.run(moveIt))).toMatchObject({ code: "over_budget" });
  expect(sim.cloud.state.servers).toEqual(servers);
  await sim.run(sleep(NAME));
  expect(await failureOf(sim.run(moveIt))).toMatchObject({ code: "not_running" });
});

test.each(Object.entries({ ...MISHAPS, "Ctrl-C": CTRL_C }))("%s at any step leaves one whole agent", (_, mishap) =>
  interruptEverywhere(mishap, {
    arrange: inWrongRegion,
    command: moveIt,
    next: up,
    check(sim, exitCode, where) {
      expect(exitCode, where).toBe(0);
      expect([...sim.machines.values()], where).toMatchObject([{ messages: [`hello ${NAME}`], onChannels: true }]);
    },
  }),
);

test("plan shows what is left of a killed move, and the controller finishes it", async () => {
  const sim = await inWrongRegion();
  await killMove(sim, () => committed(sim));
  expect((await sim.run(plan)).changes).toContainEqual(
    expect.objectContaining({ action: "recover", reason: expect.stringContaining("it has moved") }),
  );
  await serve(sim);
  await until(sim, () => unrest(sim).length === 0, 5 * MINUTE);
  expect(sim.cloud.state.servers).toMatchObject([{ region: "silicon-valley" }]);
});

test("a list from before the commit does not bring the old gateway back, or delete the new server", async () => {
  const sim = await inWrongRegion();
  let stale: unknown;
  const actor = await sim.actor();
  actor.onStep = ({ what }) => {
    if (what === "archives.restore") stale = sim.cloud.call("GET", "/servers");
    if (committed(sim)) actor.kill();
  };
  await failureOf(actor.run(moveIt));
  const { body, ...reply } = await stale;
  const staleUntil = sim.clock.now() + 5000;
  sim.handle = async (request) =>
    request.method === "GET" && request.path.endsWith("/servers") && sim.clock.now() < staleUntil
      ? { ...reply, body: JSON.stringify(body) }
      : sim.cloud.handle(request);
  await sim.run(up);
  expect(sim.cloud.state.servers).toMatchObject([{ region: "silicon-valley" }]);
  expect(unrest(sim)).toEqual([]);
});

test("a copy whose original is deleted by hand is kept in a snapshot", async () => {
  const sim = await inWrongRegion();
  const old = sim.machine(NAME);
  await killMove(sim, () => sim.machines.values().some(({ process }) => process?.isolated));
  await sim.cloud.call("DELETE", `/servers/${old.id}`);
  await sim.cloud.idle();
  await sim.run(up);
  const [kept] = snapshotsOf(sim, "forensic");
  expect(sim.images.get(kept.id).state.messages).toMatchObject([{ message: `hello ${NAME}` }]);
});

test("destroy removes both servers of an unfinished move", async () => {
  const sim = await inWrongRegion();
  await killMove(sim, () => committed(sim));
  await sim.run(destroy);
  expect(sim.cloud.state.servers).toEqual([]);
});

describe("between listed hosts", () => {
  /** The provider lists only the new machine, and has no labels to write. */
  async function listedHosts() {
    const sim = await running({ instances: 2, loadBalancer: undefined });
    const [old, next] = [sim.machine("web-1"), sim.machine("web-2")];
    Object.assign(next, { process: undefined });
    next.disk = { ...next.disk, record: { format: 1, earlier: [] }, enabled: false, state: { messages: [] } };
    sim.settings.pools.web.instances = 1;
    const local = new LocalState();
    async function actor(listed = next) {
      const started = await sim.actor({ local });
      const { provider } = started.world;
      const serverOf = async ({ id }) => {
        const server = (await provider.servers(AbortSignal.any([]))).find((each) => each.id === id);
        const ssh = { ...server.ssh, trust: { keys: [sim.machines.get(id).disk.hostKey] } };
        return { ...server, ssh, labels: { ...server.labels, [Label.instance]: NAME } };
      };
      const hosts = { formerHost: (_, login) => serverOf(login === "old" ? old : next) };
      const servers = async () => [await serverOf(listed)];
      started.world = { ...started.world, provider: { type: "ssh", catalog: provider.catalog, servers, hosts } };
      return started;
    }
    const run = async (work, listed?) => {
      const started = await actor(listed);
      return started.run(work).finally(() => started.kill());
    };
    return { sim, old, next, local, actor, run };
  }
  const from = (login) => (op, consent) => move(op, consent, NAME, { from: login });

  test("it needs the old host, keeps a final backup, and cannot be repeated over the newer memory", async () => {
    const { old, next, local, run } = await listedHosts();
    expect(await failureOf(run(moveIt))).toMatchObject({ exitCode: 2, hint: expect.stringContaining("--from") });
    expect(await failureOf(run(from("new")))).toMatchObject({ code: "not_its_host" });
    await run(from("old"));
    expect(next).toMatchObject({ onChannels: true, messages: [`hello ${NAME}`] });
    expect(old).toMatchObject({ service: "stopped", messages: [`hello ${NAME}`] });
    expect(local.vault.backups()).toMatchObject([{ instance: NAME, kind: "final" }]);
    expect(await failureOf(run(from("old")))).toMatchObject({ code: "not_its_host" });

    expect(await failureOf(run(up, old))).toMatchObject({ code: "moved_away" });
    expect([old.service, old.disk.secrets]).toEqual(["stopped", {}]);
    next.hear("later");
    await run(from("new"), old);
    expect([old.messages, old.onChannels, next.service]).toEqual([[`hello ${NAME}`, "later"], true, "stopped"]);
  });

  test("after a kill at any step, `up` never starts a second agent and the same command finishes", async () => {
    for (let point = 1; ; point++) {
      const { sim, old, next, actor, run } = await listedHosts();
      const mover = await actor();
      let writes = 0;
      mover.onStep = ({ writes: changes }, phase) =>
        changes && phase === "before" && ++writes === point && mover.kill();
      if (await mover.run(from("old")).catch(() => false)) return expect(point).toBeGreaterThan(15);

      if (next.disk.record.verified) await run(up).catch(({ code }) => expect(code).toBe("move_unfinished"));
      // A colleague's checkout still lists the old host.
      await run(up, old).catch(({ code }) => expect(code).toBe("moved_away"));
      await sim.clock.sleep(MINUTE);
      const listening = [old, next].filter(({ onChannels }) => onChannels);
      expect(listening.length, `point ${point}`).toBeLessThan(2);
      const said = [`hello ${NAME}`, ...(listening[0]?.hear("later") ? ["later"] : [])];
      await run(from("old"));
      expect(next, `point ${point}`).toMatchObject({ onChannels: true, messages: said });
      expect([old.service, ...copiesAtLarge(sim)]).toEqual(["stopped"]);
    }
  });
});
