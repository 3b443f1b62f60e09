import { expect, test } from "vitest";
import { EMULATED } from "../support/sim/clouds.ts";
import { running } from "../support/sim/fleets.ts";
import { Config, Skill } from "../support/sim/sim.ts";
import { runSeed } from "./chaos/seed.ts";
import { runToEnd } from "./command.ts";

const SEEDS = 100;
const BATCH = 10;

test.each(Array.from({ length: SEEDS / BATCH }, (_, n) => [n * BATCH + 1, (n + 1) * BATCH]))(
  "the invariants hold for seeds %i to %i",
  async (first, last) => {
    for (let seed = first; seed <= last; seed++) {
      expect((await runSeed(seed)).violations, `npm run simulate -- --seed ${seed}`).toEqual([]);
    }
  },
);

test.each(Object.keys(EMULATED))("the invariants hold for 20 seeds on %s", async (provider) => {
  for (let seed = 1; seed <= 20; seed++) {
    const { violations } = await runSeed(seed, { provider });
    expect(violations, `npm run simulate -- --seed ${seed} --provider ${provider}`).toEqual([]);
  }
});

test("failed rollouts do not prune the last sound snapshot of an instance that is down", async () => {
  const sim = await running({ instances: 1, deploy: { keepSnapshots: 1 } });
  Object.assign(sim.machine("web-1"), { launch() {} }).crash();
  for (const greet of [Skill.damagesHost, "v2"]) {
    sim.tree.skills.greet = greet;
    expect(await runToEnd(await sim.actor(), { verb: "deploy" })).toBeInstanceOf(Error);
  }
  expect([...sim.images.values()].map(({ damaged }) => damaged)).toEqual([false, true]);
});

test("nor does one that fails before it has switched that instance", async () => {
  const sim = await running({ instances: 1, deploy: { keepSnapshots: 1 } });
  Object.assign(sim.machine("web-1"), { launch() {} }).crash();
  for (const edit of [{ skills: { greet: Skill.damagesHost } }, { config: Config.invalid }]) {
    Object.assign(sim.tree, edit);
    expect(await runToEnd(await sim.actor(), { verb: "deploy" })).toBeInstanceOf(Error);
  }
  expect([...sim.images.values()].map(({ damaged }) => damaged)).toEqual([false, true]);
});

test("a seed replays step for step", async () => {
  // Only the ids of servers, snapshots and operations, and the ending of a moved server's name, are not the seed's.
  const ids = /\b[0-9a-f]{8,}\b|(?<=-\d+-)[0-9a-f]{4}\b/g;
  const story = async () => JSON.stringify((await runSeed(1)).trace).replace(ids, "ID");
  expect(await story()).toBe(await story());
});
