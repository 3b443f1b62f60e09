import { expect, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { createSnapshot } from "../../src/operations/snapshots.ts";
import { up } from "../../src/operations/up.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { serve } from "../support/sim/controller.ts";
import { declare, failureOf, restore, rotate, running, wake } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";

const snapshot = (op, consent) => createSnapshot(op, consent, "web-1", "early");
const secretOf = (sim, name) => sim.machine("web-1").process.secrets[name].reveal();

/** Restores the snapshot, and dies after the first call whose name matches. */
async function killRestore(sim, last) {
  const actor = await sim.actor();
  actor.onStep = ({ what }, phase) => last.test(what) && phase === "after" && actor.kill();
  await failureOf(actor.run(restore("web-1", "early")));
  await sim.cloud.idle();
}

test("the recovery of a killed restore takes away the SSH keys and secrets that it brought back", async () => {
  const { publicKey: revoked } = generateKeyPair();
  const sim = await running({}, { sshKeys: [revoked] });
  await sim.run(snapshot);
  sim.settings.sshKeys = [];
  await sim.run(up);
  sim.env.BOT_TOKEN = "the-new-value";
  await sim.run(rotate("BOT_TOKEN"));
  await killRestore(sim, /reboot$/);

  await sim.run(wake("web-1"));
  expect(sim.machine("web-1").disk.keys.map(({ key }) => key)).not.toContain(revoked);
  expect(secretOf(sim, "BOT_TOKEN")).toBe("the-new-value");
});

test("a rotation reaches a host whose restore it has recovered, though the list still shows that restore", async () => {
  const sim = await running();
  await sim.run(snapshot);
  await killRestore(sim, /reboot$/);
  sim.env.BOT_TOKEN = "the-new-value";
  const { deferred } = await sim.run(async (op, consent) => {
    const before = await op.provider.servers(op.signal);
    return rotate("BOT_TOKEN")({ ...op, provider: { ...op.provider, servers: async () => before } }, consent);
  });
  expect([deferred, secretOf(sim, "BOT_TOKEN")]).toEqual([[], "the-new-value"]);
});

test("the controller starts a server that a killed restore had powered off", async () => {
  const sim = await running();
  await sim.run(snapshot);
  sim.machine("web-1").unreachable = true;
  await killRestore(sim, /stop$/);
  sim.machine("web-1").unreachable = false;
  await serve(sim);
  await sim.clock.sleep(10 * MINUTE);
  expect(unrest(sim)).toEqual([]);
});

test("a disk from before its first release had passed is verified by its restore", async () => {
  const sim = await declare({ instances: 1 });
  sim.model.down = true;
  await failureOf(sim.run(up));
  await sim.run(snapshot);
  sim.model.down = false;
  await sim.run(up);
  await sim.run(restore("web-1", "early"));
  expect(unrest(sim)).toEqual([]);
});
