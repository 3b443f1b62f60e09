import { expect, test } from "vitest";
import { plan, up } from "../../src/operations/up.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { signal, simulatedHetzner } from "../support/hetzner/simulated.ts";
import { hetznerFleet } from "../support/sim/emulated-fleet.ts";
import { failureOf, sleep, wake } from "../support/sim/fleets.ts";

const balanced = (name = "front") => ({ loadBalancer: { name, allowPlainHttp: true } });
const planned = (op) => plan(op);

test("plan and up refuse a plan that is sold out, name what is in stock, and buy nothing", async () => {
  const { run, project, writes } = await hetznerFleet({ pools: { web: balanced() } });
  project.soldOut.add("cx23@fsn1");
  for (const command of [planned, up]) {
    expect(await failureOf(run(command))).toMatchObject({
      code: "no_capacity",
      message: "What pool web needs is sold out: cx23 in fsn1.",
      hint: expect.stringContaining("In stock now: cx23 in nbg1 and hel1; in fsn1, "),
    });
  }
  expect(writes()).toEqual([]);
});

test("the first fallback that is in stock is the only one ordered", async () => {
  const { run, project, emulator } = await hetznerFleet({ pools: { web: { region: ["fsn1", "nbg1", "hel1"] } } });
  project.soldOut.add("cx23@fsn1");
  await run(up);
  const orders = emulator.calls.filter(({ route }) => route === "POST /servers");
  expect(orders.map(({ body }) => body.location)).toEqual(["nbg1"]);
});

test("a process that stays sees stock change within a minute", async () => {
  const { provider, project, clock } = simulatedHetzner();
  const choice = { plan: "cx23", region: "fsn1" };
  expect(await provider.lifecycle.stock(signal)).toContainEqual(choice);
  project.soldOut.add("cx23@fsn1");
  await clock.sleep(MINUTE, signal);
  expect(await provider.lifecycle.stock(signal)).not.toContainEqual(choice);
});

test("when an order is refused all the same, only the load balancer that got no server is deleted", async () => {
  const pools = { web: balanced(), big: { plan: "cx33", ...balanced("back") } };
  const { run, project } = await hetznerFleet({ pools }, { showsStock: false });
  project.soldOut.add("cx33@fsn1");
  expect(await failureOf(run(up))).toMatchObject({ code: "no_capacity" });
  expect(project.load_balancers.map(({ name }) => name)).toEqual(["front"]);

  project.soldOut.clear();
  await run(up);
  expect(project.load_balancers.map(({ targets }) => targets.length)).toEqual([1, 1]);
});

test("a load balancer from an earlier run keeps its address when its pool gets no server", async () => {
  const { run, project, sim } = await hetznerFleet(
    { pools: { web: { instances: 0, ...balanced() } } },
    { serverQuota: 0 },
  );
  await run(up);
  sim.settings.pools.web.instances = 1;
  expect(await failureOf(run(up))).toMatchObject({ code: "quota_exceeded" });
  expect(project.load_balancers).toHaveLength(1);
});

test("a resize to a plan that is sold out is refused before the gateway stops", async () => {
  const { run, project, sim, machine } = await hetznerFleet({});
  await run(up);
  sim.settings.pools.web = { plan: "cx33" };
  project.soldOut.add("cx33@fsn1");
  expect(await failureOf(run(up))).toMatchObject({ message: "What acme-web-1 needs is sold out: cx33 in fsn1." });
  expect(machine("web-1")).toMatchObject({ ready: true, starts: 1 });
});

test.each([
  [["cx23", "cax11"], [expect.stringMatching(/may not be able to wake.*sold out now: cx23 in fsn1\./)]],
  [["cx23", "cx33"], []],
])("hibernating from a cx23 that is sold out, in a pool of %j, warns unless a fallback fits", async (plans, said) => {
  const { run, project, warnings } = await hetznerFleet({ pools: { web: { plan: plans } } });
  await run(up);
  project.soldOut.add("cx23@fsn1");
  await run(sleep("web-1", "hibernate"));
  expect([warnings, project.servers]).toEqual([said, []]);
});

test("a wake orders a server even if Hetzner lists none as available", async () => {
  const { run, project, machine } = await hetznerFleet({});
  await run(up);
  await run(sleep("web-1", "hibernate"));
  project.unlisted.add("cx23@fsn1");
  await run(wake("web-1"));
  expect(machine("web-1").ready).toBe(true);
});
