import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

const MINUTE = 60_000;

/** Suites that boot real gateways or hosts take minutes and whole cores, so their files run one at a time. */
const slow = { testTimeout: 10 * MINUTE, hookTimeout: 10 * MINUTE, fileParallelism: false };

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
