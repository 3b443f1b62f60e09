import { expect, test } from "vitest";
import { needsConsent } from "../../src/fleet/change.ts";
import { deploy } from "../../src/fleet/deploy.ts";
import { destroy } from "../../src/fleet/destroy.ts";
import { removeServer } from "../../src/fleet/servers.ts";
import { plan } from "../../src/fleet/up.ts";
import { failureOf, rotate, running, sleep, snapshotsOf, wake } from "../support/sim/fleets.ts";

const ALONE = { instances: 1, loadBalancer: undefined };

async function afterFailedWake() {
  const sim = await running(ALONE);
  await sim.run(sleep("web-1", "hibernate"));
  sim.cloud.faults.failBuild({ times: 1 });
  expect(await failureOf(sim.run(wake("web-1")))).toMatchObject({ code: "server_failed" });
  return sim;
}

test("deleting the server of a failed wake leaves the instance hibernating", async () => {
  const sim = await afterFailedWake();
  await sim.run((op, consent) => removeServer(op, consent, "web-1"));
  expect(sim.cloud.state.servers).toEqual([]);
  await sim.run(wake("web-1"));
  expect(sim.machine("web-1").messages).toEqual(["hello acme-web-1"]);
});

test("destroy after a failed wake keeps the snapshot that the instance slept in, and says so", async () => {
  const sim = await afterFailedWake();
  const { changes } = await sim.run(destroy);
  expect(changes[0].reason).toContain("the snapshot that it sleeps in is kept");
  expect([sim.cloud.state.servers.length, snapshotsOf(sim, "final").length]).toEqual([0, 1]);
});

test.each([
  ["hibernate", true],
  ["stop", false],
])("up asks before it wakes one that slept by %s: %s", async (how, asks) => {
  const sim = await running({ loadBalancer: undefined });
  await sim.run(sleep("web-2", how));
  sim.settings.pools.web = { autoscale: { min: 2, max: 3 } };
  const { changes } = await sim.run((op) => plan(op));
  expect(changes.map((change) => [change.action, needsConsent(change)])).toEqual([["wake", asks]]);
});

test("a wake never sets memory aside for a downgrade; the next deploy asks", async () => {
  const sim = await running(ALONE);
  sim.settings.openclaw.version = "2026.9.6";
  await sim.run(deploy);
  sim.machine("web-1").hear("since the upgrade");
  await sim.run(sleep("web-1"));
  sim.settings.openclaw.version = "2026.9.4";
  await sim.run(deploy);

  const actor = await sim.actor();
  await actor.run(wake("web-1"));
  expect(sim.machine("web-1").messages).toContain("since the upgrade");
  expect(actor.events).toContainEqual(expect.objectContaining({ text: expect.stringContaining("keeps its release") }));
  expect((await sim.run(deploy)).changes.map(needsConsent)).toEqual([true]);
});

test.each([
  ["MODEL_KEY", "stop", true],
  ["MODEL_KEY", "hibernate", true],
  ["OPENCLAW_GATEWAY_TOKEN", "stop", false],
  [undefined, "hibernate", false],
])("rotating %s while one sleeps by %s leaves its token: %s", async (name, how, kept) => {
  const sim = await running(ALONE);
  const { token } = sim.machine("web-1");
  await sim.run(sleep("web-1", how));
  sim.env.MODEL_KEY = "model-key-2";
  await sim.run(rotate(name));
  await sim.run(wake("web-1"));
  expect(sim.machine("web-1").token === token).toBe(kept);
  expect(sim.machine("web-1").process.secrets.MODEL_KEY.reveal()).toBe("model-key-2");
});
