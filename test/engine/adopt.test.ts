import { describe, expect, test } from "vitest";
import { up } from "../../src/operations/up.ts";
import { adopt, declare, failureOf, running } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";
import { CTRL_C, interruptEverywhere, MISHAPS } from "../support/sim/interrupt.ts";

const [OWN, ADOPTED] = ["hello acme-web-1", "said to a stock install"];
const SOURCE = { version: "2026.7.1", messages: [{ conversation: "main", message: ADOPTED }] };

test("an adoption gives one instance the source's memory, and sets its own aside", async () => {
  const sim = await running();
  await sim.run(adopt("web-1", SOURCE));
  const { messages, disk } = sim.machine("web-1");
  expect([messages, sim.machine("web-2").messages]).toEqual([[ADOPTED], ["hello acme-web-2"]]);
  expect(disk.setAside).toMatchObject([{ name: "adopt.1", messages: [{ message: OWN }] }]);
  expect([disk.archives, unrest(sim)]).toEqual([{}, []]);
});

test("the earlier memory comes back if the smoke tests fail, and a newer OpenClaw's is refused", async () => {
  const sim = await running();
  const starts = sim.machine("web-1").starts;
  const newer = await failureOf(sim.run(adopt("web-1", { ...SOURCE, version: "2026.10.1" })));
  expect([newer.code, sim.machine("web-1").starts]).toEqual(["source_too_new", starts]);
  expect(await failureOf(sim.run(adopt("web-1", { ...SOURCE, corrupt: true })))).toMatchObject({ exitCode: 3 });
  expect([sim.machine("web-1").messages, unrest(sim)]).toEqual([[OWN], []]);
});

test("a killed adoption is undone on a host where no release has passed yet", async () => {
  const sim = await declare({ instances: 1 });
  sim.model.down = true;
  await failureOf(sim.run(up));
  sim.model.down = false;
  const actor = await sim.actor();
  actor.onStep = ({ what }, phase) => what === "archives.restore" && phase === "after" && actor.kill();
  await failureOf(actor.run(adopt("web-1", { ...SOURCE, corrupt: true })));
  await sim.run(up);
  expect([sim.machine("web-1").messages, unrest(sim)]).toEqual([[], []]);
});

describe.each(Object.entries({ ...MISHAPS, "Ctrl-C": CTRL_C }))("after %s at any step", (_, mishap) => {
  test.each([
    ["sound", SOURCE, [OWN, ADOPTED]],
    ["broken", { ...SOURCE, corrupt: true }, [OWN]],
  ])("of adopting a %s state, the instance serves with one whole memory", async (_, state, allowed) => {
    const seen = new Set();
    await interruptEverywhere(mishap, {
      arrange: running,
      command: adopt("web-1", state),
      next: up,
      check(sim, exited, where) {
        expect(exited, where).toBe(0);
        seen.add(sim.machine("web-1").messages.join());
      },
    });
    expect(seen).toEqual(new Set(allowed));
  });
});
