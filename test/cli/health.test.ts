import { expect, onTestFinished, test } from "vitest";
import { testFleet } from "../support/cli.ts";
import { FAULTY_PLUGIN } from "../support/faulty-plugin.ts";
import { BOT_TOKEN, startTelegram } from "../support/telegram.ts";

test("a dead channel shows in `status` and `doctor`, and its instance stays in the load balancer", async () => {
  const telegram = await startTelegram();
  onTestFinished(telegram.close);
  const config = { channels: { telegram: telegram.config({ botToken: "${BOT_TOKEN}" }) } };
  const fleet = await testFleet(
    {
      openclaw: { config: "openclaw.json" },
      secrets: { BOT_TOKEN: { env: "BOT_TOKEN" } },
      pools: { web: { instances: 1, loadBalancer: { name: "front" } } },
    },
    { files: { "openclaw.json": JSON.stringify(config) }, env: { BOT_TOKEN } },
  );
  const { instances, loadBalancers } = await fleet.ok("up");
  expect(instances).toMatchObject([{ healthy: true, degraded: false, channels: [{ state: "connected" }] }]);
  expect((await fleet.creel("doctor")).stdout).toContain("1 channel connected: telegram on acme-web-1.");

  telegram.revoke(BOT_TOKEN);
  expect((await fleet.creel("status")).stdout).toMatch(
    /running +degraded +telegram down .* telegram is down: Unauthorized/,
  );
  const doctor = await fleet.creel("doctor");
  expect([doctor.code, doctor.stdout]).toEqual([1, expect.stringContaining("On acme-web-1, telegram is down")]);

  // The instance has to pass the balancer's health check anew, while /readyz fails.
  await fleet.ok("server", "reboot", "--server", "web-1");
  expect((await fetch(`${loadBalancers[0].url}/readyz`)).status).toBe(503);
  expect((await fetch(`${loadBalancers[0].url}/healthz`)).status).toBe(200);
});

test("a plugin that fails to register fails a first `up`, and later rolls a deploy back", async () => {
  const faulty = { openclaw: { plugins: ["./faulty"] } };
  const fleet = await testFleet({ ...faulty, pools: { web: { instances: 1 } } }, { files: FAULTY_PLUGIN });
  const failure = { code: 3, stderr: expect.stringMatching(/smoke test "plugins": faulty did not load: .*no luck/) };
  expect(await fleet.creel("--yes", "up")).toMatchObject(failure);

  fleet.configure({ openclaw: {} });
  const [{ release }] = (await fleet.ok("up")).instances;
  fleet.configure(faulty);
  expect(await fleet.creel("--yes", "deploy", "--no-snapshot")).toMatchObject(failure);
  expect((await fleet.ok("status")).instances).toMatchObject([{ healthy: true, release }]);
});
