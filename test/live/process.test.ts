import { readdirSync } from "node:fs";
import { getCompileCacheDir } from "node:module";
import { dirname, join } from "node:path";
import { expect, test, vi } from "vitest";
import { MINUTE } from "../../src/support/clock.ts";
import { processesIn, spawnCli } from "../support/cli.ts";
import { testSandbox } from "../support/sandbox.ts";
import { standinCache } from "../support/standin.ts";
import { tempDir } from "../support/temp.ts";
import { readReport } from "./rig.ts";

const program = join(import.meta.dirname, "main.ts");
const until = (check) => vi.waitFor(check, { timeout: 2 * MINUTE });

function terminal(settings) {
  const [cwd, tmp] = [tempDir(), tempDir()];
  const env = { PATH: process.env.PATH, TMPDIR: tmp, NODE_COMPILE_CACHE: dirname(getCompileCacheDir()), ...settings };
  return { tmp, reports: join(cwd, ".creel/live"), start: (...args) => spawnCli(args, { cwd, env, program }) };
}

async function signedApi() {
  const sandbox = await testSandbox({ cacheDir: standinCache() });
  const user = terminal({ RAKSMART_API_KEY: sandbox.key, RAKSMART_API_SECRET: sandbox.secret });
  return { ...user, sandbox, run: () => user.start("raksmart", "--url", sandbox.url, "--yes") };
}

test("SIGINT cleans up, and the report says how far the run came", async () => {
  const { sandbox, run, tmp, reports } = await signedApi();
  const { child, exited } = run();
  await until(() => expect(sandbox.state.servers).not.toEqual([]));
  child.kill("SIGINT");

  expect(await exited).toMatchObject({ code: 1, stdout: expect.stringMatching(/Nothing of creel-live-\w+ is left/) });
  expect(Object.values(readReport(reports).outcomes)).toContain("interrupted");
  expect([...sandbox.state.servers, ...sandbox.state.snapshots, ...readdirSync(tmp)]).toEqual([]);
});

test("a second signal quits, and the command that it prints cleans up", async () => {
  const { sandbox, run, start, tmp } = await signedApi();
  const lift = sandbox.faults.delay(10 * MINUTE, { on: /^DELETE/ });
  const { child, exited } = run();
  await until(() => expect(sandbox.state.servers).not.toEqual([]));
  await until(() => expect(child.kill("SIGTERM")).toBe(false));
  lift();

  const [, command] = /To delete them, run:\n {2}npm run test:live -- (.*)/.exec((await exited).stderr);
  expect(sandbox.state.servers).toHaveLength(1);
  expect((await start(...command.replaceAll("'", "").split(" ")).exited).code).toBe(0);
  expect([...sandbox.state.servers, ...readdirSync(tmp)]).toEqual([]);
});

test("after SIGKILL on the sandbox, the command printed at the start ends its processes", async () => {
  const { start, tmp } = terminal({ CREEL_CACHE_DIR: standinCache() });
  const { child, heard, exited } = start("sandbox", "--yes");
  await until(() => expect(heard.stderr).toContain("waiting for SSH"));
  child.kill("SIGKILL");

  const [, command] = /clean up with:\n {2}npm run test:live -- (.*)/.exec((await exited).stderr);
  expect(processesIn(tmp)).not.toEqual([]);
  expect((await start(...command.split(" ")).exited).code).toBe(0);
  await until(() => expect([...processesIn(tmp), ...readdirSync(tmp)]).toEqual([]));
});
