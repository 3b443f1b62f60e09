import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

const MINUTE = 60_000;

/** A real gateway takes a whole core to boot and a gigabyte to run, so no more than two such files run at once. */
const slow = { testTimeout: 15 * MINUTE, hookTimeout: 15 * MINUTE, maxWorkers: Math.min(2, availableParallelism()) };

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: "unit",
          // They spend much of their time waiting for processes, so more files than cores run at once.
          maxWorkers: availableParallelism() + 1,
          include: ["test/**/*.test.ts"],
          exclude: ["test/real/**", "test/system/**"],
          testTimeout: 5 * MINUTE,
          hookTimeout: 5 * MINUTE,
        },
      },
      { test: { name: "real", include: ["test/real/**/*.test.ts"], sequence: { groupOrder: 1 }, ...slow } },
      { test: { name: "system", include: ["test/system/**/*.test.ts"], sequence: { groupOrder: 2 }, ...slow } },
    ],
  },
});
