import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { testFleet } from "../support/cli.ts";
import { INITDB, startPostgres } from "../support/postgres.ts";
import { lacks } from "../support/requires.ts";
import { say, startServe } from "../support/served.ts";

test.skipIf(lacks(INITDB))(
  "killing the leader in the middle of a scale-out ends with exactly the wanted servers",
  async () => {
    const cluster = await startPostgres();
    onTestFinished(() => cluster.stop());
    const autoscale = { max: 3, messagesPerMinute: 1, responseTime: "off", stableFor: "1h", cooldown: "1s" };
    const fleet = await testFleet(
      { pools: { web: { instances: 1, loadBalancer: { name: "front" }, autoscale } }, controller: { interval: "1s" } },
      { env: { CREEL_DATABASE_URL: await cluster.createDatabase() } },
    );
    const [{ url }] = (await fleet.ok("up")).loadBalancers;
    const { token } = await fleet.ok("secrets", "token", "web-1");
    const leader = await startServe(fleet);
    const standby = await startServe(fleet.elsewhere({}));
    expect([await leader.leads(), await standby.leads()]).toEqual([true, false]);

    // One order reaches the provider, and the leader dies before it hears back. The other order is lost with it.
    const { faults, state } = fleet.sandbox;
    const orders =
      (name) =>
      ({ method, path, body }) =>
        `${method} ${path}` === "POST /v1/servers" && body.name === name;
    const lifts = [
      faults.loseRequest({ on: orders("acme-web-3"), times: Infinity }),
      faults.loseReply({ on: orders("acme-web-2"), times: Infinity }),
      faults.slowBuild(10_000),
    ];
    const quiet = new AbortController();
    onTestFinished(() => quiet.abort());
    const load = async () => {
      while (!quiet.signal.aborted) await Promise.all([say(url, token, "Hello"), setTimeout(250)]);
    };
    const failOver = async () => {
      await leader.until(() => state.servers.length === 2);
      leader.child.kill("SIGKILL");
      await leader.exited;
      for (const lift of lifts) lift();
      await standby.until(
        () =>
          state.pools[0].members.length === 3 &&
          standby.log().filter(({ msg }) => msg.startsWith("is up")).length === 2,
      );
      quiet.abort();
    };
    await Promise.all([load(), failOver()]);

    expect(await standby.leads()).toBe(true);
    expect(state.servers.map(({ name }) => name).sort()).toEqual(["acme-web-1", "acme-web-2", "acme-web-3"]);
    expect((await fleet.ok("plan")).changes).toEqual([]);
    standby.child.kill("SIGTERM");
    expect((await standby.exited).code).toBe(0);
  },
);
