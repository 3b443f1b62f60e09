import { describe, expect, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { observe } from "../../src/observe/observe.ts";
import { destroy } from "../../src/operations/destroy.ts";
import { signInFindings } from "../../src/operations/doctor-keys.ts";
import { stopServer } from "../../src/operations/servers.ts";
import { createSnapshot } from "../../src/operations/snapshots.ts";
import { plan, up } from "../../src/operations/up.ts";
import { hetznerFleet } from "../support/sim/emulated-fleet.ts";
import { failureOf, machinesOf, restore, running, sleep, snapshotsOf, wake } from "../support/sim/fleets.ts";
import { interruptEverywhere, MISHAPS } from "../support/sim/interrupt.ts";

const [BOB, CI] = [generateKeyPair().publicKey, generateKeyPair().publicKey];
const admitted = ({ disk }) => new Set(disk.keys.map(({ key }) => key));
const actions = ({ changes }) => changes.map(({ action }) => action);
const snapshot = (word) => (op, consent) => createSnapshot(op, consent, word);
const doctor = async (op) => (await signInFindings(op, await observe(op))).map(({ message }) => message).join("\n");

test("`up` gives a listed key to existing servers and takes it away again, with no restart", async () => {
  const sim = await running({}, { provider: { type: "raksmart" } });
  expect((await failureOf(sim.run(up, { key: BOB }))).message).toContain("refused the SSH key");
  expect(await sim.run(doctor)).toContain("Only this machine's SSH key can sign in to acme-web-1 and acme-web-2");

  sim.settings.sshKeys = [`${BOB} bob@laptop`, CI];
  expect(await sim.run(doctor)).toMatch(/differ from sshKeys.*\nThis machine's SSH key is not in sshKeys/);
  expect((await sim.run(up)).changes).toMatchObject(
    [1, 2].map((n) => ({ action: "keys", target: `acme-web-${n}`, reason: expect.stringContaining("bob@laptop") })),
  );
  expect(actions(await sim.run(up, { key: BOB }))).toEqual([]);
  expect(await sim.run(doctor, { key: BOB })).toContain("which sshKeys does not list and so cannot revoke");

  sim.settings.sshKeys = [CI];
  expect(actions(await sim.run(up, { key: CI }))).toEqual(["keys", "keys"]);
  for (const machine of machinesOf(sim))
    expect([admitted(machine), machine.starts]).toEqual([new Set([sim.loginKey, CI]), 1]);
  expect(actions(await sim.run(plan))).toEqual([]);
});

test("the key in use is never revoked, and another holder's `up` does that, also where it made the server", async () => {
  const sim = await running({ instances: 1 });
  sim.settings.sshKeys = [sim.loginKey, BOB];
  await sim.run(up);
  expect(await sim.run(doctor)).toBe("2 SSH keys may sign in.");
  sim.settings.sshKeys = [BOB];
  expect(await sim.run(up)).toMatchObject({ changes: [], warnings: [expect.stringContaining("because it is in use")] });
  await sim.run(up, { key: BOB });
  expect(admitted(sim.machine("web-1"))).toEqual(new Set([BOB]));
  delete sim.settings.sshKeys;
  expect(await sim.run(up, { key: BOB })).toMatchObject({ changes: [], warnings: [] });
});

test.each(["stop", "hibernate"])("an instance that sleeps by %s catches up when it wakes", async (how) => {
  const sim = await running({}, { sshKeys: [BOB] });
  await sim.run(sleep("web-1", how));
  sim.settings.sshKeys = [CI];
  await sim.run(up);
  await sim.run(wake("web-1"));
  expect(admitted(sim.machine("web-1"))).toEqual(new Set([sim.loginKey, CI]));
});

test("a server is not powered on for a key that its disk lacks, and a new server admits that key", async () => {
  const sim = await running();
  await sim.run(sleep("web-1"));
  sim.settings.sshKeys = [BOB];
  await sim.run(up);
  expect(await sim.run(doctor)).toContain("Not every key in sshKeys can start acme-web-1");
  const refusal = await failureOf(sim.run(wake("web-1"), { key: BOB }));
  expect(refusal).toMatchObject({
    code: "key_not_admitted",
    exitCode: 2,
    hint: expect.stringContaining("--hibernate"),
  });
  expect(sim.server("web-1").phase.status).toBe("stopped");

  await sim.run(sleep("web-1", "hibernate"), { key: BOB });
  await sim.run(wake("web-1"), { key: BOB });
  expect(sim.machine("web-1").messages).toContain("hello acme-web-1");
});

test("what a server admitted when it last slept does not keep a later key holder out", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(sleep("web-1"));
  sim.settings.sshKeys = [BOB];
  await sim.run(wake("web-1"));
  sim.machine("web-1").unreachable = true;
  await sim.run((op, consent) => stopServer(op, consent, "web-1"));
  sim.machine("web-1").unreachable = false;
  expect(actions(await sim.run(up, { key: BOB }))).toEqual(["start"]);
});

test("a restore brings no revoked key back, and is refused if it would lock its caller out", async () => {
  const sim = await running({ instances: 1 });
  await sim.run(snapshot("web-1"));
  sim.settings.sshKeys = [sim.loginKey, BOB];
  sim.tree.skills.greet = "v2";
  await sim.run(up);
  const [[early], [beforeDeploy]] = ["manual", "deploy"].map((kind) => snapshotsOf(sim, kind));
  const { disk } = sim.machine("web-1");
  const before = { ...disk };
  expect(await failureOf(sim.run(restore("web-1", early.id), { key: BOB }))).toMatchObject({
    code: "key_not_admitted",
  });
  expect(disk).toEqual(before);

  sim.settings.sshKeys = [BOB];
  await sim.run(restore("web-1", beforeDeploy.id), { key: BOB });
  expect(admitted(sim.machine("web-1"))).toEqual(new Set([BOB]));
});

test("a key that had no mark yet when a snapshot was taken stays revoked, through hibernation too", async () => {
  const sim = await running({ instances: 1 });
  const { disk } = sim.machine("web-1");
  disk.keys = [...disk.keys, { key: BOB, name: "", managed: false }];
  await sim.run(snapshot("web-1"));
  for (sim.settings.sshKeys of [[BOB], []]) await sim.run(up);
  await sim.run(sleep("web-1", "hibernate"));
  await sim.run(wake("web-1"));
  await sim.run(restore("web-1", snapshotsOf(sim, "manual")[0].id));
  expect(admitted(sim.machine("web-1"))).toEqual(new Set([sim.loginKey]));
});

describe.each(Object.entries(MISHAPS))("after %s", (_, mishap) => {
  test("at any step of a change of keys, the next `up` finishes it", () =>
    interruptEverywhere(mishap, {
      async arrange() {
        const sim = await running({}, { sshKeys: [BOB] });
        sim.settings.sshKeys = [CI];
        return sim;
      },
      command: up,
      check(sim, _exitCode, context) {
        for (const machine of machinesOf(sim)) expect(admitted(machine), context).toEqual(new Set([sim.loginKey, CI]));
      },
    }));
});

test("on Hetzner a second holder creates, wakes and destroys, and leaves the first holder's key alone", async () => {
  const { sim, run, project, machine, snapshots } = await hetznerFleet({ pools: { web: { instances: 1 } } });
  const bobs = (work) => run(work, { key: BOB });
  await run(up);
  const [first] = structuredClone(project.ssh_keys);
  sim.settings.sshKeys = [sim.loginKey, BOB];
  await run(up);
  expect(actions(await bobs(plan))).toEqual([]);

  sim.settings.pools.web.instances = 2;
  await bobs(up);
  await bobs(sleep("web-2", "hibernate"));
  const [{ id }] = snapshots();
  await bobs(wake("web-2"));
  expect(project.ssh_keys).toEqual([first, expect.objectContaining({ public_key: BOB })]);
  expect(await run(plan)).toMatchObject({ changes: [], unreachable: [] });

  // A rebuild gives the server the key that it was created with again.
  sim.settings.sshKeys = [sim.loginKey, CI];
  await run(up);
  await run(restore("web-2", String(id)), { key: CI });
  for (const word of ["web-1", "web-2"]) expect(admitted(machine(word))).toEqual(new Set([sim.loginKey, CI]));

  await run((op, consent) => destroy(op, consent, { snapshot: false }), { key: CI });
  expect([project.servers, project.ssh_keys]).toEqual([[], []]);
});
