// A whole life cycle, once for each call that it makes, with a death or a lost reply at that call.
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { Label } from "../../src/model/labels.ts";
import { destroy } from "../../src/operations/destroy.ts";
import { changeInstance } from "../../src/operations/one-instance.ts";
import { stopServer } from "../../src/operations/servers.ts";
import { plan, up } from "../../src/operations/up.ts";
import { editing } from "../../src/plan/spec.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { serve } from "../sim/creel.ts";
import { OTHER_WAY } from "../support/digitalocean/account.ts";
import { KILLED } from "../support/sim/actor.ts";
import { digitalOceanFleet } from "../support/sim/emulated-fleet.ts";
import { failureOf, sleep, wake } from "../support/sim/fleets.ts";
import { unrest } from "../support/sim/health.ts";

const BILLED_OR_NOT = ["droplets", "firewalls", "load_balancers", "ssh_keys"];
const counts = (account) => BILLED_OR_NOT.map((kind) => account[kind].length);
const destroyAll = (op, consent) => destroy(op, consent, { snapshot: false });

/** Each command, and the droplets, firewalls, load balancers, keys and sleepers' snapshots that it must leave. */
const LIFE = [
  ["up", up, [1, 1, 1, 1, 0]],
  ["hibernate", sleep("web-1", "hibernate"), [0, 1, 1, 1, 1]],
  ["wake", wake("web-1"), [1, 1, 1, 1, 0]],
  ["destroy", destroyAll, [0, 0, 0, 0, 0]],
];

const MISHAPS = {
  "a death": (actor) => actor.kill(),
  "a lost reply": ({ sim }) => sim.cloud.faults.loseReply(),
};

describe.each([
  ["", {}],
  [", with every unknown the other way", OTHER_WAY],
])("on DigitalOcean%s", (_, quirks) => {
  describe.each(Object.entries(MISHAPS))("%s at any write", (mishap, strike) => {
    test.each(LIFE)("of %s leaves no duplicate, orphan or half-written labels", async (name, command, expected) => {
      for (let point = 0; ; point++) {
        const web = { loadBalancer: { name: "front", allowPlainHttp: true } };
        const { sim, run, account } = await digitalOceanFleet({ pools: { web } }, quirks);
        for (const [, earlier] of LIFE.slice(
          0,
          LIFE.findIndex(([each]) => each === name),
        )) {
          await run(earlier);
          if (earlier === up) sim.machine("web-1").hear("remember me");
        }

        const actor = await sim.actor();
        let [seen, where] = [0, ""];
        actor.onStep = (step, phase) => {
          // A death before a read leaves what a death after the last write does, and a lost read is read again.
          if (step.kind !== "api" || !step.writes) return;
          for (const { metadata } of [...sim.cloud.state.servers, ...sim.cloud.state.snapshots])
            expect(metadata, where).toMatchObject({ [Label.fleet]: "acme", [Label.instance]: "acme-web-1" });
          if (phase !== (mishap === "a death" ? "after" : "before") || seen++ !== point) return;
          where = `point ${point}: ${step.what}`;
          strike(actor);
        };
        const failure = await actor.run(command).then(
          () => undefined,
          (error) => error,
        );
        actor.kill();
        if (!where) return expect(point).toBeGreaterThan(5);
        expect(failure, where).toBe(mishap === "a death" ? KILLED : undefined);

        await sim.cloud.idle();
        await sim.clock.sleep(MINUTE);
        if (failure) await run(command);
        const { snapshots } = sim.cloud.state;
        const sleepers = snapshots.filter(({ metadata }) => metadata[Label.asleep]);
        expect([...counts(account), sleepers.length], where).toEqual(expected);
        expect(snapshots.length, where).toBeLessThanOrEqual(1);
        if (name === "wake") expect([unrest(sim), sim.machine("web-1").messages], where).toEqual([[], ["remember me"]]);

        await run(destroyAll);
        const used = new Set(account.images.flatMap(({ tags = [] }) => tags));
        const needed = (tag) =>
          used.has(tag) || account.images.some(({ name }) => name.endsWith(`:${tag.split(":")[3]}`));
        expect(
          [...account.tags.values()].filter((tag) => !needed(tag)),
          where,
        ).toEqual([]);
      }
    });
  });
});

test("the README's fleet works with only its provider changed", async () => {
  const readme = readFileSync(new URL("../../README.md", import.meta.url), "utf8");
  const { provider: _, ...settings } = parse(/```yaml\n(.*?)```/s.exec(readme)[1]);
  const { sim, run, account } = await digitalOceanFleet(settings);
  sim.env.OPENAI_API_KEY = "a-model-key";
  await run(up);
  expect(account.droplets.map(({ name }) => name).sort()).toEqual(["acme-staff-finance", "acme-staff-sales"]);
  sim.machine("sales").hear("remember me");
  await run(sleep("sales", "hibernate"));
  expect(account.droplets).toHaveLength(1);
  await run(wake("sales"));
  expect(sim.machine("sales").messages).toContain("remember me");
  expect([unrest(sim), (await run(plan)).changes]).toEqual([[], []]);
});

test("the controller starts a droplet that a killed resize left off, and not one that a person stopped", async () => {
  const { sim, run, account } = await digitalOceanFleet({ pools: { web: { instances: 2, plan: "s-2vcpu-4gb" } } });
  await run(up);
  await run((op, consent) => stopServer(op, consent, "web-2"));
  const resizing = (instance) => ({
    instances: editing([instance], { resize: { plans: ["s-4vcpu-8gb"] }, reason: "a test asks" }),
  });
  const actor = await sim.actor();
  actor.onStep = () => account.actions.at(-1).type === "resize" && actor.kill();
  await failureOf(actor.run((op, consent) => changeInstance(op, consent, "web-1", resizing)));
  await sim.cloud.idle();
  const statuses = () => ["web-1", "web-2"].map((word) => sim.server(word).phase.status);
  expect(statuses()).toEqual(["stopped", "stopped"]);

  const controller = await sim.actor();
  serve(controller);
  await sim.clock.sleep(20 * MINUTE);
  controller.kill();
  expect(statuses()).toEqual(["running", "stopped"]);
  expect([sim.machine("web-1").ready, sim.server("web-1").metadata[Label.powerCycle]]).toEqual([true, undefined]);
});
