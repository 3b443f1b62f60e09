import { availableParallelism, totalmem } from "node:os";
import { defineConfig } from "vitest/config";

const MINUTE = 60_000;
const GB = 2 ** 30;

/** Suites that start processes or run the simulation, and so take seconds a test. None boots real OpenClaw. */
const INTEGRATION = [
  "test/{cli,guides,host,live,pulumi,sandbox,sim,takeover}/**/*.test.ts",
  "test/**/served.test.ts",
  "test/controller/commands.test.ts",
  "test/openclaw/standin.test.ts",
  "test/plugin/fleet.test.ts",
  "test/store/vault-s3.test.ts",
  "test/providers/digitalocean-interrupted.test.ts",
];

const MAIN_JOB = "test/real/fleet.test.ts";

/** Node runs the TypeScript itself, as it does for users. Vite's transform would cost more than most tests. */
const native = { experimental: { viteModuleRunner: false }, setupFiles: "test/support/compile-cache.ts" };

/** Their files spend much of their time waiting, so more of them than cores run at once. */
const quick = { maxWorkers: availableParallelism() + 1, testTimeout: 5 * MINUTE, hookTimeout: 5 * MINUTE };

/** A file keeps about one core busy, and may run two gateways of a gigabyte and a half each. */
const slow = {
  maxWorkers: Math.max(1, Math.min(availableParallelism(), Math.floor(totalmem() / (4 * GB)))),
  sequence: { groupOrder: 2 },
  testTimeout: 20 * MINUTE,
  hookTimeout: 20 * MINUTE,
};

const projects = [
  // Projects of one group share their workers and start in the order of their names, so `unit` runs beside `main`.
  { name: "main", include: [MAIN_JOB], ...quick },
  {
    name: "unit",
    include: ["test/**/*.test.ts"],
    exclude: [...INTEGRATION, "test/{real,system}/**"],
    ...quick,
    ...native,
    // A worker loads the source once for all its files, so a unit test may neither mock a module nor leave a global changed.
    isolate: false,
  },
  // Its many processes would leave a real gateway too little of a core to answer within a smoke test's time.
  { name: "integration", include: INTEGRATION, ...quick, ...native, sequence: { groupOrder: 1 } },
  { name: "real", include: ["test/real/**/*.test.ts"], exclude: [MAIN_JOB], ...slow },
  { name: "system", include: ["test/system/**/*.test.ts"], ...slow },
];

export default defineConfig({ test: { projects: projects.map((test) => ({ test })) } });
