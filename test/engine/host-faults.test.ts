import { expect, test } from "vitest";
import { plan, up } from "../../src/operations/up.ts";
import { declare, failureOf, running } from "../support/sim/fleets.ts";

test.each([
  ["while it starts", 60_000, true],
  ["an hour before", -3_600_000, false],
])("a gateway that does not start, and that the kernel killed %s", async (_, offset, blamed) => {
  const sim = await running();
  const machine = sim.machine("web-2");
  machine.process = undefined;
  machine.launch = () => {
    machine.outOfMemoryAt = sim.clock.now() + offset;
  };
  const { message } = await failureOf(sim.run(up));
  expect(message).toContain("OpenClaw is not running");
  expect(/ran out of memory .* Give it a plan with more memory/.test(message)).toBe(blamed);
});

test("plan warns of a plan with too little memory", async () => {
  const sim = await declare({ plan: "vps-1c-1gb" });
  expect((await sim.run(plan)).warnings).toContainEqual(expect.stringContaining("vps-1c-1gb has 1 GB of memory"));
});

test("a new npmRegistry prepares each host again, and restarts no gateway", async () => {
  const sim = await running();
  const { starts } = sim.machine("web-1");
  sim.settings.npmRegistry = "https://npm.example/acme";
  expect((await sim.run(up)).changes.map(({ action }) => action)).toEqual(["prepare", "prepare"]);
  expect(sim.machine("web-1")).toMatchObject({ starts, disk: { setup: { registry: "https://npm.example/acme/" } } });
  expect((await sim.run(plan)).changes).toEqual([]);
});
