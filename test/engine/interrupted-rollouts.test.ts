import { describe, expect, test } from "vitest";
import { deploy } from "../../src/operations/deploy.ts";
import { rollback } from "../../src/operations/rollback.ts";
import { machinesOf, running } from "../support/sim/fleets.ts";
import { CTRL_C, interruptEverywhere, MISHAPS } from "../support/sim/interrupt.ts";
import { Config, Skill } from "../support/sim/sim.ts";

const skill = (text) => (sim) => Object.assign(sim.tree.skills, { greet: text });
const config = (keys) => (sim) => Object.assign(sim.tree.config, keys);
const upgrade = (keys) => (sim) => config(keys)(sim) && Object.assign(sim.settings.openclaw, { version: "2026.9.6" });

const RELEASES = [
  ["a good skill", skill("v2"), 0],
  ["a bad skill", skill(Skill.unloadable), 3],
  ["a skill that damages its host", skill(Skill.damagesHost), 3],
  ["a good config", config({ theme: "dark" }), 0],
  ["a bad config", config(Config.breaksTurns), 3],
  ["a good upgrade", upgrade({}), 0],
  ["a bad upgrade", upgrade(Config.breaksTurns), 3],
];

describe.each(Object.entries(MISHAPS))("after %s at any step, another machine settles", (_, mishap) => {
  test.each(RELEASES)("the deploy of %s", (_, edit, exitCode) => interruptDeploy(mishap, edit, exitCode));
});

test("after Ctrl-C at any step, another machine settles an upgrade", () => interruptDeploy(CTRL_C, upgrade({}), 0));

function interruptDeploy(mishap, edit, exitCode) {
  let old = "";
  return interruptEverywhere(mishap, {
    async arrange() {
      const sim = await running();
      old = sim.machine("web-1").disk.current;
      edit(sim);
      return sim;
    },
    command: deploy,
    check(sim, exited, where) {
      expect([exited, sim.machine("web-1").disk.current === old], where).toEqual([exitCode, exitCode === 3]);
      for (const { name, messages } of machinesOf(sim)) expect(messages, where).toEqual([`hello ${name}`]);
    },
  });
}

test("after death at any step, another machine settles a rollback across versions", () => {
  let release = "";
  return interruptEverywhere(MISHAPS.death, {
    async arrange() {
      const sim = await running();
      release = sim.machine("web-1").disk.current;
      upgrade({})(sim);
      await sim.run(deploy);
      sim.machine("web-1").hear("said to the new version");
      return sim;
    },
    command: (op, consent) => rollback(op, consent, { release }),
    check(sim, exited, where) {
      const { disk, messages } = sim.machine("web-1");
      expect([exited, disk.current, messages], where).toEqual([0, release, ["hello acme-web-1"]]);
    },
  });
});
