import { expect, test } from "vitest";
import { openFleet } from "../../src/index.ts";
import { skill, testFleet } from "../support/cli.ts";

const PRICES = { plans: { "vps-2c-4gb": 10 }, snapshot: 1 };

async function pricedFleet(web, more = {}) {
  const fleet = await testFleet({ pools: { web: { plan: "vps-2c-4gb", ...web } }, ...more });
  fleet.configure({ provider: { type: "raksmart", url: fleet.sandbox.url, prices: PRICES } });
  return fleet;
}

const steps = ({ changes }) => changes.map(({ action, target }) => `${action} ${target.replace("acme-", "")}`);
const column = async ({ ok }, key) => (await ok("status")).instances.map((instance) => instance[key]);

test("a pool grows onto its deployed release, shrinks by sleeping, and up keeps the count", async () => {
  const web = { instances: 1, autoscale: { max: 4 } };
  const fleet = await pricedFleet(web, { budget: { monthly: 35 } });
  const { ok, creel, write, configure } = fleet;
  const refusal = async (...args) => (await creel("--json", ...args)).json.error?.code;
  expect((await ok("up")).warnings).toEqual([expect.stringContaining("raksmart bills a stopped server in full")]);
  const [deployed] = await column(fleet, "release");

  expect(await refusal("scale", "web", "2")).toBe("confirmation_required");
  expect(await refusal("scale", "web", "4", "--yes")).toBe("over_budget");
  expect(await refusal("scale", "web", "5", "--yes")).toBe("out_of_bounds");
  expect(await refusal("scale", "wbe", "2", "--yes")).toBe("unknown_pool");
  expect(await refusal("sleep", "web-1")).toBe("out_of_bounds");
  expect(fleet.sandbox.state.servers).toHaveLength(1);

  write(skill("greet", { body: "Not deployed yet." }));
  expect(steps(await ok("scale", "web", "2"))).toEqual(["create web-2"]);
  expect(await column(fleet, "release")).toEqual([deployed, deployed]);
  write(skill("greet"));
  expect(steps(await ok("plan"))).toEqual([]);

  await ok("chat", "web-2", "Remember the lighthouse");
  expect(await ok("scale", "web", "1")).toMatchObject({
    awake: 1,
    changes: [{ action: "sleep", target: "acme-web-2" }],
  });
  expect(await column(fleet, "state")).toEqual(["running", "asleep"]);
  expect(steps(await ok("plan"))).toEqual([]);

  const planWith = async (autoscale) => {
    configure({ pools: { web: { plan: "vps-2c-4gb", autoscale } } });
    return steps(await ok("plan"));
  };
  expect(await planWith({ min: 3, max: 4 })).toEqual(["wake web-2", "create web-3"]);
  expect(await planWith({ max: 1 })).toEqual(["remove web-2"]);
  await planWith({ max: 4 });

  expect(steps(await ok("scale", "web", "2"))).toEqual(["wake web-2"]);
  expect((await ok("chat", "web-2", "Well?")).reply).toContain("Remember the lighthouse");

  await ok("server", "delete", "--server", "web-1", "--no-snapshot");
  expect(await column(fleet, "name")).toEqual(["acme-web-2"]);
  expect((await ok("deploy")).warnings).toEqual([]);
});

test("a hibernated instance wakes with its conversation, on a release deployed from elsewhere", async () => {
  const web = { instances: ["sales", "finance"], idle: { action: "hibernate", wakeAt: "0 8 1 1 *" } };
  const fleet = await pricedFleet(web, { timezone: "Asia/Tokyo" });
  const { ok, creel } = fleet;
  expect((await ok("up")).warnings).toEqual([]);
  const [first] = await column(fleet, "release");
  await ok("chat", "sales", "Remember the lighthouse");
  expect((await creel("scale", "web", "1", "--json")).json.error.code).toBe("named_pool");

  expect((await creel("sleep", "sales")).stdout).toBe(
    "Put acme-web-sales to sleep.\nHibernating saves 9.00 USD a month.\n",
  );
  expect(fleet.server("acme-web-sales")).toBeUndefined();
  expect(await column(fleet, "wakeAt")).toEqual([null, expect.stringMatching(/-12-31T23:00:00Z$/)]);
  expect((await creel("sleep", "sales")).stdout).toBe("Asleep already.\n");

  await fleet.elsewhere(skill("notes")).ok("deploy");
  expect((await creel("wake", "sales", "--json")).json.error.code).toBe("confirmation_required");
  expect(steps(await ok("wake", "sales", "finance"))).toEqual(["wake web-sales"]);
  const [finance, sales] = (await ok("status")).instances;
  expect(finance.release).not.toBe(first);
  expect(sales).toMatchObject({ state: "running", healthy: true, release: finance.release, wakeAt: null });
  expect((await ok("chat", "sales", "Well?")).reply).toContain("Remember the lighthouse");
});

test("closing the library's fleet does not wait for a confirmation that never comes", async () => {
  const { file, env } = await pricedFleet({ instances: 1 });
  const [fleet, asked] = [await openFleet({ file, env }), Promise.withResolvers()];
  const calling = fleet.up({ confirm: () => new Promise(asked.resolve) }).catch((error) => error);
  await asked.promise;
  await fleet.close();
  expect(await calling).toMatchObject({ code: "interrupted" });
});

test("the library scales, sleeps and wakes, and claims no saving for a stopped server", async () => {
  const { file, env } = await pricedFleet({ instances: 1 });
  await using fleet = await openFleet({ file, env });
  await fleet.up();
  expect((await fleet.sleep(["web-1"])).saving).toEqual({ currency: "USD", monthly: 0 });
  expect((await fleet.sleep(["web-1"], { hibernate: true })).saving).toEqual({ currency: "USD", monthly: 9 });
  expect(steps(await fleet.wake(["web-1"]))).toEqual(["wake web-1"]);
  await expect(fleet.scale("web", 1.5)).rejects.toMatchObject({ code: "out_of_bounds", exitCode: 2 });
  expect(await fleet.scale("web", 2)).toMatchObject({
    awake: 2,
    warnings: [expect.stringContaining("`creel up` will remove acme-web-2 again")],
  });
});

test("plan and doctor say which channels wake a sleeper, and what the controller lacks for it", async () => {
  const channels = { telegram: { botToken: "${BOT}" }, irc: { host: "127.0.0.1" } };
  const { creel, ok } = await testFleet(
    {
      openclaw: { config: "openclaw.json" },
      secrets: { BOT: { env: "BOT_${INSTANCE}" } },
      pools: { home: { instances: ["ann", "bob"], idle: { action: "hibernate" } }, web: { instances: ["eve"] } },
    },
    { env: { BOT_ANN: "1:token-of-ann" }, files: { "openclaw.json": JSON.stringify({ channels }) } },
  );
  const lines = [
    "A message on irc does not wake acme-home-ann and acme-home-bob, because only Telegram messages can wake an instance.",
    "A controller here cannot watch Telegram for a sleeping instance: it needs BOT, and the variable BOT_BOB is not set.",
    "A message on telegram wakes acme-home-ann and acme-home-bob while `creel serve` runs. The controller needs BOT.",
  ];
  for (const command of ["plan", "doctor"]) {
    const { stdout } = await creel(command);
    for (const line of lines) expect(stdout).toContain(line);
  }
  expect((await ok("plan")).wakes).toMatchObject([
    { pool: "home", channel: "telegram", wakes: true },
    { pool: "home", channel: "irc", wakes: false },
  ]);
});
