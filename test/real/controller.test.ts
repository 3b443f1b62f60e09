import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { SIGNALS_PATH } from "../../src/plugin/protocol.ts";
import { testFleet } from "../support/cli.ts";
import { freePort } from "../support/port.ts";
import { say, startServe } from "../support/served.ts";

test("a pool grows with load and shrinks with quiet, hibernates, wakes with its memory, and outlives a freeze", {
  timeout: 20 * 60_000,
}, async () => {
  const door = `http://127.0.0.1:${await freePort()}`;
  const web = { instances: 1, loadBalancer: { name: "front" }, frontDoor: { listen: new URL(door).host } };
  const autoscale = { max: 2, messagesPerMinute: 1, responseTime: "off", stableFor: "2s", cooldown: "2s" };
  const settings = { pools: { web: { ...web, autoscale } }, controller: { interval: "1s" }, remedies: { disk: "off" } };
  const fleet = await testFleet(settings, { real: true });
  const [{ url: balancer }] = (await fleet.ok("up")).loadBalancers;
  const { token } = await fleet.ok("secrets", "token", "web-1");
  const { child, exited, heard, log, until } = await startServe(fleet);
  const did = (target, text) => log().some((line) => line.target === target && line.msg.startsWith(text));
  await until(() => log().some(({ cause }) => cause === "healthy"));
  await say(door, token, "Remember the lighthouse.", "ann");

  // The turns thin out while the second gateway boots, which needs the processor more.
  const grows = () => log().some(({ action }) => action === "grow");
  const quiet = new AbortController();
  onTestFinished(() => quiet.abort());
  const load = async () => {
    while (!quiet.signal.aborted) {
      await say(balancer, token, "Hello", "crowd");
      await setTimeout(grows() ? 10_000 : 1000);
    }
  };
  const grown = async () => {
    await until(() => did("acme-web-2", "is up"));
    const { ports } = fleet.sandbox.machine(fleet.server("acme-web-2").id);
    const headers = { authorization: `Bearer ${token}` };
    const signals = async () => (await fetch(`http://127.0.0.1:${ports.gateway}${SIGNALS_PATH}`, { headers })).json();
    await until(async () => (await signals()).lastMinute.errorRate === 0);
    quiet.abort();
  };
  await Promise.all([load(), grown()]);

  await until(() => did("acme-web-2", "is asleep"));
  expect(fleet.server("acme-web-1").phase.status).toBe("running");

  const idleAfter = (after) =>
    fleet.configure({ pools: { web: { ...web, instances: 2, idle: { after, action: "hibernate" } } } });
  idleAfter("5s");
  await until(() => did("acme-web-1", "is hibernating") && fleet.sandbox.state.servers.length === 0);
  idleAfter("1h");
  await until(() => log().filter(({ msg }) => msg.startsWith("Reloaded")).length === 2);

  expect(await say(door, token, "What did I say?", "ann")).toContain('The first was: "Remember the lighthouse."');
  expect(fleet.sandbox.state.servers.map(({ name }) => name)).toEqual(["acme-web-1"]);

  const [earlier, { pid }] = [log().length, JSON.parse(readFileSync(join(fleet.home("acme-web-1"), "launched.json")))];
  process.kill(pid, "SIGSTOP");
  await until(() => did("acme-web-1", "restarted"));
  const told = log()
    .slice(earlier)
    .flatMap(({ alert, msg }) => (alert ? msg : []));
  expect(told).toEqual([expect.stringContaining("Unless it answers"), expect.stringContaining("gets a restart")]);
  expect(fleet.sandbox.state.snapshots.filter(({ name }) => name.includes("forensic"))).toEqual([]);
  expect(await say(door, token, "And now?", "ann")).toContain('The first was: "Remember the lighthouse."');
  child.kill("SIGTERM");
  expect((await exited).code).toBe(0);
  expect(heard.stderr).not.toContain(token);
});
