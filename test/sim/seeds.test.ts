import { expect, test } from "vitest";
import { runSeed } from "./chaos/seed.ts";

const SEEDS = 200;
const BATCH = 10;

test.each(Array.from({ length: SEEDS / BATCH }, (_, n) => [n * BATCH + 1, (n + 1) * BATCH]))(
  "the invariants hold for seeds %i to %i",
  async (first, last) => {
    for (let seed = first; seed <= last; seed++) {
      expect((await runSeed(seed)).violations, `npm run simulate -- --seed ${seed}`).toEqual([]);
    }
  },
);

test("failed rollouts do not prune the last sound snapshot of an instance that is down", async () => {
  expect((await runSeed(7685)).violations).toEqual([]);
});

test("a seed replays step for step", async () => {
  // Only the ids of servers, snapshots and operations are not the seed's.
  const story = async () => JSON.stringify((await runSeed(1)).trace).replace(/\b[0-9a-f]{8,}\b/g, "ID");
  expect(await story()).toBe(await story());
});
