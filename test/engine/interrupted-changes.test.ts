import { describe, expect, test } from "vitest";
import { deploy } from "../../src/operations/deploy.ts";
import { createSnapshot } from "../../src/operations/snapshots.ts";
import { up } from "../../src/operations/up.ts";
import { declare, greetings, machinesOf, restore, rotate, running, sleep, wake } from "../support/sim/fleets.ts";
import { interruptEverywhere, MISHAPS } from "../support/sim/interrupt.ts";

const valuesOf = (sim, name) => machinesOf(sim).map(({ process }) => process.secrets[name].reveal());

describe.each(Object.entries(MISHAPS))("after %s at any step, another machine finishes", (_, mishap) => {
  test("up from nothing", () =>
    interruptEverywhere(mishap, {
      arrange: declare,
      command: up,
      check: (sim, exited, where) => expect([exited, sim.members.length], where).toEqual([0, 2]),
    }));

  test.each(["MODEL_KEY", "BOT_TOKEN"])("the rotation of %s and the gateway token", (name) =>
    interruptEverywhere(mishap, {
      async arrange() {
        const sim = await running();
        sim.env[name] = "the-new-value";
        return sim;
      },
      command: rotate(),
      check: (sim, exited, where) =>
        expect([exited, ...valuesOf(sim, name)], where).toEqual([0, "the-new-value", "the-new-value"]),
    }),
  );

  test("the undoing of a rotation to a key that the model refuses", () =>
    interruptEverywhere(mishap, {
      async arrange() {
        const sim = await running();
        sim.env.MODEL_KEY = "a-refused-key";
        sim.model.refusedKeys.add("a-refused-key");
        return sim;
      },
      command: rotate("MODEL_KEY"),
      next: up,
      check(sim, exited, where) {
        const files = machinesOf(sim).map(({ disk }) => Object.keys(disk.secrets).length);
        expect([exited, valuesOf(sim, "MODEL_KEY"), files], where).toEqual([0, ["model-key-1", "model-key-1"], [3, 3]]);
      },
    }));

  test("a restore, and no rotated secret comes back", () => {
    let token = "";
    return interruptEverywhere(mishap, {
      async arrange() {
        const sim = await running();
        await sim.run((op, consent) => createSnapshot(op, consent, "web-1", "early"));
        sim.machine("web-1").hear("said after the snapshot");
        sim.env.MODEL_KEY = "the-new-value";
        await sim.run(rotate());
        token = sim.machine("web-1").token;
        return sim;
      },
      command: restore("web-1", "early"),
      next: up,
      check(sim, exited, where) {
        const found = [exited, sim.machine("web-1").token, ...valuesOf(sim, "MODEL_KEY")];
        expect(found, where).toEqual([0, token, "the-new-value", "the-new-value"]);
      },
    });
  });

  const awakeWith = (greeting) => (sim, exited, where) => {
    expect([exited, greetings(sim)], where).toEqual([0, [greeting, greeting]]);
    expect(sim.machine("web-1").messages, where).toEqual(["hello acme-web-1"]);
  };

  test("a hibernation, by waking it", () =>
    interruptEverywhere(mishap, {
      arrange: running,
      command: sleep("web-1", "hibernate"),
      next: wake("web-1"),
      check: awakeWith("v1"),
    }));

  test.each(["stop", "hibernate"])("a wake from %s that catches up", (how) =>
    interruptEverywhere(mishap, {
      async arrange() {
        const sim = await running();
        await sim.run(sleep("web-1", how));
        sim.tree.skills.greet = "v2";
        await sim.run(deploy);
        return sim;
      },
      command: wake("web-1"),
      check: awakeWith("v2"),
    }),
  );

  test("a resize and a removal", () =>
    interruptEverywhere(mishap, {
      async arrange() {
        const sim = await running();
        Object.assign(sim.settings.pools.web, { instances: 1, plan: "vps-4c-8gb" });
        return sim;
      },
      command: up,
      check: (sim, exited, where) =>
        expect([exited, ...sim.cloud.state.servers.map(({ plan }) => plan)], where).toEqual([0, "vps-4c-8gb"]),
    }));
});
