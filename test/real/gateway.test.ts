import { exec } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { installRuntimes } from "../../src/host/releases/runtimes.ts";
import { commandLine } from "../../src/host/shell.ts";
import { inheritedEnv } from "../../src/sandbox/environment.ts";
import { addJob, gatewayContract } from "../openclaw/contract.ts";
import { signal, until } from "../openclaw/instance.ts";

async function install() {
  const env = inheritedEnv(process.env);
  const runtimes = join(env.CREEL_CACHE_DIR, "runtimes");
  await promisify(exec)(commandLine(installRuntimes("2026.9.6", [])), { env: { ...env, CREEL_RUNTIMES: runtimes } });
  return runtimes;
}

// The stand-in runs no cron jobs, so only the real gateway can show this.
gatewayContract(install, (context) => {
  test("counts the agent's own cron job as activity, and not OpenClaw's", async () => {
    const { instance, model, idle } = context();
    const { jobs } = await instance.rpc("cron.list");
    const asked = model.requests.length;
    for (const { id } of jobs) {
      await instance.rpc("cron.run", { id, mode: "force" });
      await until(async () => (await instance.rpc("cron.runs", { id })).entries.length > 0);
    }
    await idle();
    expect(model.requests.length).toBeGreaterThan(asked);
    expect((await instance.gateway.signals(signal)).idleForMs).toBeUndefined();

    await addJob(instance, Date.now() + 1000);
    await until(async () => (await instance.gateway.signals(signal)).lastMinute.responseTimeMs);
    await idle();
    expect(await instance.gateway.signals(signal)).toMatchObject({ inFlight: 0, idleForMs: expect.any(Number) });
  });
});
