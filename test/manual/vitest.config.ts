import { defineConfig } from "vitest/config";

const HOUR = 3_600_000;

/** Checks that cost too much for CI. `npm run test:manual` runs them. */
export default defineConfig({
  test: { include: ["test/manual/*.check.ts"], fileParallelism: false, testTimeout: HOUR, hookTimeout: HOUR },
});
