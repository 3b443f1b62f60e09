import { expect, test } from "vitest";
import { collectingTimes } from "../../src/context/timing.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { failureOf, running, sleep, wake } from "../support/sim/fleets.ts";
import { Skill } from "../support/sim/sim.ts";

const named = (steps, name) => steps.find(({ step }) => step === name);

test("a rollout's summary shows which instance waited, and in which part of which step", async () => {
  const sim = await running({ instances: 2 });
  sim.tree.config = { theme: "dark" };
  sim.machine("web-1").busyUntil = sim.clock.now() + MINUTE;
  const { rollout } = await sim.run(deploy);
  const [busy, idle] = rollout.instances.map(({ steps }) => steps);
  expect(named(busy, "switch > drain").ms).toBeGreaterThan(MINUTE / 2);
  expect(named(idle, "switch > drain").ms).toBeLessThan(MINUTE / 10);
  expect(named(idle, "switch").startMs).toBeGreaterThan(MINUTE / 2);
  expect(named(busy, "switch").ms).toBe(rollout.instances[0].timings.switch);
  expect(busy.map(({ step }) => step)).toMatchInlineSnapshot(`
    [
      "snapshot",
      "upload",
      "validate",
      "switch",
      "switch > baseline",
      "switch > baseline > test ready",
      "switch > baseline > test skills",
      "switch > baseline > test prompt: Say pong → pong",
      "switch > leave load balancer",
      "switch > drain",
      "switch > stop gateway",
      "switch > activate",
      "switch > start gateway",
      "switch > test ready",
      "switch > test skills",
      "switch > test prompt: Say pong → pong",
      "switch > join load balancer",
      "commit",
      "tidy up",
    ]
  `);
});

test("the undoing of a failed release has its own times", async () => {
  const sim = await running({ instances: 1 });
  sim.tree.skills.greet = Skill.unloadable;
  const { summary } = await failureOf(sim.run(deploy));
  const steps = summary.instances[0].steps.map(({ step }) => step);
  expect(steps).toEqual(expect.arrayContaining(["switch > test skills", "rollback", "rollback > test skills"]));
  expect(steps).not.toContain("commit");
});

test("a wake reports its parts, and a step that fails is timed too", async () => {
  const sim = await running({ instances: 2 });
  await sim.run(sleep("web-1"));
  const times = [];
  const actor = await sim.actor();
  actor.onStep = ({ what }) => what === "service.start" && actor.interrupt();
  await failureOf(actor.run((op, consent) => wake("web-1")(collectingTimes(op, times), consent)));
  const own = times.filter(({ target }) => target === "acme-web-1");
  expect(own.map(({ step }) => step)).toEqual(expect.arrayContaining(["start server", "wait for SSH", "wake"]));
  expect(named(own, "start server").ms).toBeGreaterThan(0);
  expect(named(own, "wake").ms).toBeGreaterThanOrEqual(named(own, "start server").ms);
});
