import { expect, test } from "vitest";
import { deploy } from "../../src/operations/deploy.ts";
import { up } from "../../src/operations/up.ts";
import { MINUTE, SECOND } from "../../src/support/clock.ts";
import { serve, until } from "../support/sim/controller.ts";
import { declare } from "../support/sim/fleets.ts";

const CHANNELS = { channels: { telegram: { botToken: "${BOT_TOKEN}" } } };

async function watched(config) {
  const sim = await declare({ instances: 1, deploy: { checkTimeout: "2m" } }, { alerts: { webhook: { env: "HOOK" } } });
  sim.env.HOOK = "http://127.0.0.1:9/hook";
  sim.tree.config = config;
  await sim.run(up);
  const machine = Object.assign(sim.machine("web-1"), { channelQuestions: 0 });
  const controller = await serve(sim);
  await sim.clock.sleep(MINUTE);
  return { sim, machine, ...controller };
}

test("tells of each outage within three minutes and of its end, and restarts nothing", async () => {
  const { sim, machine, posts, runtime } = await watched(CHANNELS);
  for (const told of [0, 2]) {
    machine.chatUnreachable = true;
    await until(sim, () => posts.length > told, 3 * MINUTE);
    expect(runtime.view.status.instances).toMatchObject([{ degraded: true, channels: [{ state: "down" }] }]);
    await sim.clock.sleep(15 * MINUTE);
    machine.chatUnreachable = false;
    await until(sim, () => posts.length > told + 1, 3 * MINUTE);
    expect(posts.slice(told).map(({ text }) => text)).toEqual([
      expect.stringContaining("[acme] error: acme-web-1: telegram is down: fetch failed. See `creel logs acme-web-1`."),
      expect.stringContaining("[acme] info: acme-web-1: telegram is connected again, after 1"),
    ]);
  }
  expect([machine.starts, sim.members]).toEqual([1, [machine]]);
});

test("tells nobody of one failed look", async () => {
  const { sim, machine, posts, runtime } = await watched(CHANNELS);
  machine.chatUnreachable = true;
  await until(sim, () => runtime.view.status.instances[0].degraded);
  await sim.clock.sleep(10 * SECOND);
  machine.chatUnreachable = false;
  await sim.clock.sleep(5 * MINUTE);
  expect(posts).toEqual([]);
});

test("asks a gateway without channels once, and again when a release brings one", async () => {
  const { sim, machine, runtime } = await watched({});
  await sim.clock.sleep(10 * MINUTE);
  expect(machine.channelQuestions).toBe(1);
  sim.tree.config = CHANNELS;
  await sim.run(deploy);
  await until(sim, () => runtime.view.status.instances[0].channels[0]?.state === "connected", MINUTE);
});
