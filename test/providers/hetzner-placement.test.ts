import { expect, test } from "vitest";
import { parseFleet } from "../../src/config/load.ts";
import { assertPlaceable } from "../../src/engine/placeable.ts";
import { Label } from "../../src/model/labels.ts";
import { createServer } from "../../src/steps/create.ts";
import { loginKey, preparedHetzner, signal, simulatedHetzner } from "../support/hetzner/simulated.ts";

const fleetOf = (web) =>
  parseFleet({ name: "acme", provider: { type: "hetzner" }, pools: { web } }, { dir: "/simulated" });

test.each([
  [{ plan: "cx22" }, "unknown_plan"],
  [{ region: "moon" }, "unknown_region"],
  [{ image: "debian-7" }, "unknown_image"],
  [{ plan: "cx23", region: "ash" }, "no_capacity"],
  [{ plan: ["cx22", "cx23"] }, undefined],
])("a pool with %j is found to be %s before anything is bought", async (web, code) => {
  const { provider, writes } = simulatedHetzner();
  const refusal = await assertPlaceable({ config: fleetOf(web), provider, signal }, { instances: [] }, [
    { action: "create", pool: "web" },
  ]).catch((error) => error);
  expect([refusal?.code, writes()]).toEqual([code, []]);
});

test.each([
  [{ plan: ["cx22", "cx23", "cx33"] }, "cx33"],
  [{ plan: ["cx23", "cax11"] }, "cax11"],
  [{ plan: "cx23", remedies: { resizeTo: "cx33" } }, "cx33"],
])("a sleeper of a pool with %j wakes on the %s that fits its disk", async (web, plan) => {
  const { provider, create, clock } = await preparedHetzner();
  const server = await create(1, { plan });
  const labels = { ...server.labels, [Label.asleep]: "1", [Label.plan]: plan };
  await provider.snapshots.create(server, { name: "asleep", labels }, signal);
  await provider.lifecycle.delete(server, signal);

  const config = fleetOf(web);
  const op = { config, provider, clock, signal, locks: { name() {} }, loginKey: () => loginKey, report() {} };
  expect(await createServer(op, config.pools[0], server.name, 0)).toMatchObject({ plan, status: "running" });
});
